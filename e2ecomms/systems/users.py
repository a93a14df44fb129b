"""What a link with several users needs beyond one with a single user.

The users' bits lie side by side in one block, and so do their LLRs.
"""

import itertools
from collections.abc import Sequence
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from ..core import checks
from ..core.chain import Chain, innermost
from ..core.layer import register
from ..core.tensors import align_left, as_real, shape_of
from ..core.types import TensorLike


def checked_user_bits(num_bits: Any) -> tuple[int, ...]:
    """The bits of each user, from one number or a list."""
    each = list(num_bits) if checks.array("num_bits", num_bits).ndim == 1 else [num_bits]
    if not each:
        raise ValueError("`num_bits` must have an entry for each user, got none.")
    return tuple(checks.integer("num_bits", count) for count in each)


def checked_user_weights(weights: Any, users: int) -> list[float] | None:
    if weights is None:
        return None
    if checks.array("user_weights", weights).shape != (users,) or not np.any(weights):
        raise ValueError(
            f"`user_weights` must have one entry for each of the {users} users in `num_bits`, not "
            f"all zero, got {weights!r}."
        )
    return [checks.number("user_weights", weight, 0) for weight in weights]


def user_slices(user_bits: Sequence[int]) -> list[slice]:
    """Where each user's bits lie in a block."""
    return [slice(*ends) for ends in itertools.pairwise([0, *itertools.accumulate(user_bits)])]


def channel_gains_db(channel: Chain, users: int) -> np.ndarray:
    """What the channel adds to each user's SNR. NaN if its paths are not one for each user."""
    total = np.zeros(users)
    for step in innermost([channel]):
        if (gains := getattr(step, "user_gains_db", None)) is not None:
            total += gains if len(gains) == users else np.nan
    return total


def weight_of_each_bit(link: Any, llr: Any, sample_weight: Any) -> tf.Tensor:
    """The link's `user_weights` times `sample_weight`, in the shape of `llr`."""
    weight = tf.constant(np.repeat(link.user_weights, link.user_bits), llr.dtype)
    weight = tf.broadcast_to(weight, shape_of(llr))
    if sample_weight is None:
        return weight
    given = as_real("sample_weight", sample_weight, llr.dtype)
    return weight * align_left("sample_weight", given, weight)


def metrics_by_user(name: str, metrics: Any, user_bits: Sequence[int]) -> Any:
    """A list of metrics for each user as one flat list. Anything else is left for Keras."""
    is_nested = isinstance(metrics, list | tuple) and any(
        isinstance(one, list | tuple) for one in metrics
    )
    if len(user_bits) == 1 or not is_nested:
        return metrics
    if len(metrics) != len(user_bits) or not all(isinstance(m, list | tuple) for m in metrics):
        raise ValueError(
            f"`{name}` must be one flat list for all bits, or a list for each of the "
            f"{len(user_bits)} users, got {metrics!r}."
        )
    flat = keras.tree.flatten(metrics)
    objects = [id(one) for one in flat if isinstance(one, keras.metrics.Metric)]
    if len(set(objects)) < len(objects):
        raise ValueError(f"`{name}` must not share a metric between users: build one for each.")
    return [
        UserMetric(metric, own.start, own.stop, name=f"user{user}_{metric.name}")
        for user, own in enumerate(user_slices(user_bits))
        for metric in map(_as_metric, metrics[user])
    ]


def _as_metric(metric: Any) -> keras.metrics.Metric:
    metric = keras.metrics.get(metric)
    if isinstance(metric, keras.metrics.Metric):
        return metric
    return keras.metrics.MeanMetricWrapper(metric, name=metric.__name__.strip("<>"))


@register
class UserMetric(keras.metrics.Metric):
    """`metric` on the bits `start:stop` of each block."""

    def __init__(self, metric: keras.metrics.Metric, start: int, stop: int, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.metric, self.start, self.stop = metric, start, stop
        self._direction = getattr(metric, "_direction", None)

    def update_state(
        self, y_true: tf.Tensor, y_pred: tf.Tensor, sample_weight: TensorLike | None = None
    ) -> None:
        own: Any = (..., slice(self.start, self.stop))
        weight: Any = sample_weight
        if weight is not None and len(weight.shape) == len(y_pred.shape) and weight.shape[-1] != 1:
            weight = weight[own]
        self.metric.update_state(y_true[own], y_pred[own], sample_weight=weight)

    def reset_state(self) -> None:
        self.metric.reset_state()

    def result(self) -> tf.Tensor:
        return self.metric.result()

    def get_config(self) -> dict[str, Any]:
        metric = keras.saving.serialize_keras_object(self.metric)
        return {**super().get_config(), "metric": metric, "start": self.start, "stop": self.stop}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> "UserMetric":
        return cls(**{**config, "metric": keras.saving.deserialize_keras_object(config["metric"])})
