"""What the training steps in this folder share."""

from collections.abc import Callable, Sequence
from typing import Any

import keras
import tensorflow as tf

from ..chain import SideValues, names_taken


def taken_by(step: Callable, side: SideValues) -> SideValues:
    """The side values that `step` asks for."""
    return {name: side[name] for name in names_taken(step) if side.get(name) is not None}


def run(steps: Sequence[Callable], x: Any, side: SideValues) -> tuple[Any, SideValues]:
    """`Chain.run` for a part of a chain."""
    for step in steps:
        x = step(x, **taken_by(step, side))
        if isinstance(x, tuple) and len(x) == 2 and isinstance(x[1], dict):
            x, side = x[0], {**side, **x[1]}
    return x, side


def replica_loss(model: keras.Model, loss: tf.Tensor, penalties: Sequence[Any]) -> tf.Tensor:
    """What one replica differentiates: the optimiser adds up the gradients of all."""
    loss += sum(tf.cast(tf.reduce_sum(penalty), loss.dtype) for penalty in penalties)
    return model.optimizer.scale_loss(loss / tf.distribute.get_strategy().num_replicas_in_sync)


def record_loss(model: keras.Model, loss: tf.Tensor, weight: Any) -> None:
    """Add to the mean that Keras reports as `loss`."""
    tracker = next(metric for metric in model.metrics if metric.name == "loss")
    tracker.update_state(loss, sample_weight=weight)
