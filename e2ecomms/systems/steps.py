"""What the models with a training step of their own share."""

from collections.abc import Sequence
from typing import Any

import keras
import tensorflow as tf

from ..core.tensors import as_bits, last_axis


def replica_loss(optimizer: Any, loss: tf.Tensor, penalties: Sequence[Any] = ()) -> tf.Tensor:
    """What one replica differentiates: the optimiser adds up the gradients of all."""
    loss += sum(tf.cast(tf.reduce_sum(penalty), loss.dtype) for penalty in penalties)
    return optimizer.scale_loss(loss / tf.distribute.get_strategy().num_replicas_in_sync)


def record_loss(model: keras.Model, loss: tf.Tensor, weight: Any) -> None:
    """Add to the mean that Keras reports as `loss`."""
    tracker = next(metric for metric in model.metrics if metric.name == "loss")
    tracker.update_state(loss, sample_weight=weight)


def bits_of(model: keras.Model, data: Any, reason: str = "the loss is built in") -> tf.Tensor:
    """The checked bits of a batch, for a link that cannot weight examples for this `reason`."""
    bits, _, sample_weight = keras.utils.unpack_x_y_sample_weight(data)
    if sample_weight is not None:
        raise ValueError(f"`sample_weight` must be left out, as {reason}.")
    return last_axis("bits", as_bits("bits", bits, model.dtype), model.num_bits)
