"""Keras metrics on `(bits, llr)`."""

import math
from typing import Any

import keras
import tensorflow as tf

from . import checks
from .layer import register
from .tensors import align_left, as_bits, as_real, last_axis


def wrong_bits(bits: tf.Tensor, llr: tf.Tensor) -> tf.Tensor:
    """Where the decision `llr > 0` is wrong. NaN is wrong for either bit."""
    return ~tf.where(bits > 0, llr > 0, llr <= 0)


class _BlockMean(keras.metrics.Metric):
    """A mean over blocks, summed in float64 so that it stays exact in long runs."""

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.total = self.add_variable((), "zeros", dtype="float64", name="total")
        self.count = self.add_variable((), "zeros", dtype="float64", name="count")

    def _per_block(self, bits: tf.Tensor, llr: tf.Tensor) -> tuple[tf.Tensor, Any]:
        """The sum over each block, and how many terms it has."""
        raise NotImplementedError

    def update_state(self, y_true: Any, y_pred: Any, sample_weight: Any = None) -> None:
        bits, llr = as_bits("bits", y_true, "float32"), as_real("llr", y_pred, "float32")
        if not bits.shape.is_compatible_with(llr.shape):
            raise ValueError(f"`bits` and `llr` differ in shape: {bits.shape} and {llr.shape}.")
        sums, terms = (
            tf.cast(x, tf.float64) for x in self._per_block(last_axis("bits", bits), llr)
        )
        weights = tf.ones_like(sums)
        if sample_weight is not None:
            given = as_real("sample_weight", sample_weight, "float64")
            weights *= align_left("sample_weight", given, sums)
        self.total.assign_add(tf.reduce_sum(weights * sums))
        self.count.assign_add(tf.reduce_sum(weights) * terms)

    def result(self) -> tf.Tensor:
        # NaN, not 0, while nothing has been counted.
        return tf.cast(self.total / self.count, self.dtype)


@register
class BitErrorRate(_BlockMean):
    """The fraction of bits for which the decision `llr > 0` is wrong. A NaN counts as an error.

    Example:
        >>> float(e2e.BitErrorRate()([[0, 1, 1, 0]], [[-2.0, 3.0, -1.0, -4.0]]))
        0.25
    """

    def __init__(self, name: str = "ber", **kwargs: Any) -> None:
        super().__init__(name=name, **kwargs)
        self._direction = "down"

    def _per_block(self, bits: tf.Tensor, llr: tf.Tensor) -> tuple[tf.Tensor, Any]:
        return tf.reduce_sum(tf.cast(wrong_bits(bits, llr), tf.int32), -1), tf.shape(bits)[-1]


@register
class BlockErrorRate(_BlockMean):
    """The fraction of blocks, along the last axis, with at least one wrong bit.

    Example:
        >>> float(e2e.BlockErrorRate()([[0, 1], [1, 0]], [[-2.0, 3.0], [-1.0, -4.0]]))
        0.5
    """

    def __init__(self, name: str = "bler", **kwargs: Any) -> None:
        super().__init__(name=name, **kwargs)
        self._direction = "down"

    def _per_block(self, bits: tf.Tensor, llr: tf.Tensor) -> tuple[tf.Tensor, Any]:
        return tf.reduce_any(wrong_bits(bits, llr), -1), 1


@register
class BMI(_BlockMean):
    r"""The bit-wise mutual information that the LLRs achieve, in bits per symbol.

    .. math:: R = m \left(1 - \mathbb{E}\left[\log_2\left(1 + e^{-(2b - 1) L}\right)\right]\right)

    It equals the channel's BMI if the LLRs are exact, and is lower otherwise.

    Args:
        m: Bits per symbol.

    Example:
        >>> float(e2e.BMI(2)([[0, 1]], [[-50.0, 0.0]]))
        1.0
    """

    def __init__(self, m: int, name: str = "bmi", **kwargs: Any) -> None:
        super().__init__(name=name, **kwargs)
        self.m = checks.integer("m", m)
        self._direction = "up"

    def _per_block(self, bits: tf.Tensor, llr: tf.Tensor) -> tuple[tf.Tensor, Any]:
        lost = tf.math.softplus((1 - 2 * bits) * llr) / math.log(2)
        return self.m * tf.reduce_sum(1 - lost, -1), tf.shape(bits)[-1]

    def get_config(self) -> dict[str, Any]:
        return {**super().get_config(), "m": self.m}
