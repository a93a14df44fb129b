"""Keras metrics on `(bits, llr)`."""

import math
from typing import Any

import keras
import tensorflow as tf

from . import checks
from .bits import bits_to_labels
from .layer import register
from .tensors import align_left, as_bits, as_real, last_axis, split_last
from .types import TensorLike

_MOST_COUNTED_BITS = 16


def wrong_bits(bits: tf.Tensor, llr: tf.Tensor) -> tf.Tensor:
    """Where the decision `llr > 0` is wrong. NaN is wrong for either bit."""
    return ~tf.where(bits > 0, llr > 0, llr <= 0)


def _add_to(variable: keras.Variable, amount: tf.Tensor) -> None:
    """Keras 3.8 would sum each replica's whole new value, and so count earlier batches again."""
    context = tf.distribute.get_replica_context()
    is_replicated = context is not None and context.num_replicas_in_sync > 1
    (variable.value if is_replicated else variable).assign_add(amount)


class _BlockMean(keras.metrics.Metric):
    """A mean over blocks, summed in float64 so that it stays exact in long runs."""

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.total = self.add_variable((), "zeros", dtype="float64", name="total")
        self.count = self.add_variable((), "zeros", dtype="float64", name="count")

    def _per_bit(self, bits: tf.Tensor, llr: tf.Tensor) -> tf.Tensor:
        raise NotImplementedError

    def _per_block(self, terms: tf.Tensor, weights: tf.Tensor | None) -> tuple[tf.Tensor, Any]:
        """The sum over each block, and what its terms count for. `weights` are those of bits."""
        if weights is None:
            return tf.reduce_sum(terms, -1), tf.shape(terms)[-1]
        return tf.reduce_sum(weights * tf.cast(terms, tf.float64), -1), tf.reduce_sum(weights, -1)

    def _note(self, bits: tf.Tensor, weights: tf.Tensor | None) -> None:
        """Keep what else the result needs to know of the bits."""

    def update_state(
        self, y_true: TensorLike, y_pred: TensorLike, sample_weight: TensorLike | None = None
    ) -> None:
        bits, llr = as_bits("bits", y_true, "float32"), as_real("llr", y_pred, "float32")
        if not bits.shape.is_compatible_with(llr.shape):
            raise ValueError(f"`bits` and `llr` differ in shape: {bits.shape} and {llr.shape}.")
        terms = self._per_bit(last_axis("bits", bits), llr)
        weights = None
        if sample_weight is not None:
            given = as_real("sample_weight", sample_weight, "float64")
            weights = align_left("sample_weight", given, terms) * tf.ones_like(terms, tf.float64)
        self._note(bits, weights)
        sums, counts = (tf.cast(x, tf.float64) for x in self._per_block(terms, weights))
        _add_to(self.total, tf.reduce_sum(sums))
        _add_to(self.count, tf.reduce_sum(counts * tf.ones_like(sums)))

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

    def _per_bit(self, bits: tf.Tensor, llr: tf.Tensor) -> tf.Tensor:
        return tf.cast(wrong_bits(bits, llr), tf.int32)


@register
class BlockErrorRate(_BlockMean):
    """The fraction of blocks, along the last axis, with at least one wrong bit.

    With a `sample_weight` per bit, bits of weight 0 are left out, and a block has the weight of
    its heaviest bit.

    Example:
        >>> float(e2e.BlockErrorRate()([[0, 1], [1, 0]], [[-2.0, 3.0], [-1.0, -4.0]]))
        0.5
    """

    def __init__(self, name: str = "bler", **kwargs: Any) -> None:
        super().__init__(name=name, **kwargs)
        self._direction = "down"

    def _per_bit(self, bits: tf.Tensor, llr: tf.Tensor) -> tf.Tensor:
        return wrong_bits(bits, llr)

    def _per_block(self, terms: tf.Tensor, weights: tf.Tensor | None) -> tuple[tf.Tensor, Any]:
        if weights is None:
            return tf.reduce_any(terms, -1), 1
        weight = tf.reduce_max(weights, -1)
        return weight * tf.cast(tf.reduce_any(terms & (weights > 0), -1), tf.float64), weight


@register
class BMI(_BlockMean):
    r"""The bit-wise mutual information that the LLRs achieve, in bits per symbol.

    .. math:: R = H(X) - m \, \mathbb{E}\left[\log_2\left(1 + e^{-(2b - 1) L}\right)\right]

    It equals the channel's BMI if the LLRs are exact, and is lower otherwise.

    Args:
        m: Bits per symbol.
        entropy: :math:`H(X)`, such as a constellation's `.entropy`. By default it is `m`, unless
            the labels that the bits spell are clearly not uniform. Then it is estimated from
            their frequencies. One label alone, as of the all-zero codeword, counts as uniform.

    Example:
        >>> float(e2e.BMI(2)([[0, 1]], [[-50.0, 0.0]]))
        1.0
        >>> bits = np.tile([0, 0, 0, 1], (1000, 1))  # Two of the four labels.
        >>> round(float(e2e.BMI(2)(bits, 100.0 * bits - 50)), 2)
        1.0
    """

    def __init__(
        self, m: int, name: str = "bmi", *, entropy: float | None = None, **kwargs: Any
    ) -> None:
        super().__init__(name=name, **kwargs)
        self.m = checks.integer("m", m)
        self.entropy = None if entropy is None else checks.number("entropy", entropy, 0, self.m)
        self._direction = "up"
        self._counts_labels = entropy is None and self.m <= _MOST_COUNTED_BITS
        if self._counts_labels:
            self.labels = self.add_variable((2**self.m,), "zeros", dtype="float64", name="labels")
            self.squares = self.add_variable((), "zeros", dtype="float64", name="squares")

    def _note(self, bits: tf.Tensor, weights: tf.Tensor | None) -> None:
        if not self._counts_labels:
            return
        whole = tf.shape(bits)[-1] // self.m * self.m
        labels = bits_to_labels(bits[..., :whole], self.m)
        if weights is None:
            each = tf.ones_like(labels, tf.float64)
        else:
            each = tf.reduce_mean(split_last(weights[..., :whole], self.m), -1)
        _add_to(self.labels, tf.math.unsorted_segment_sum(each, labels, 2**self.m))
        _add_to(self.squares, tf.reduce_sum(tf.square(each)))

    def _entropy_deficit(self) -> tf.Tensor | float:
        """`m` less the entropy of the labels."""
        if not self._counts_labels:
            return 0.0 if self.entropy is None else self.m - self.entropy
        total = tf.reduce_sum(self.labels)
        shares, samples = self.labels / total, total**2 / self.squares
        nats = tf.reduce_sum(tf.math.xlogy(shares, shares * 2**self.m))
        seen = tf.math.count_nonzero(self.labels, dtype=tf.float64)
        # For uniform labels the G statistic is about chi-squared, with 2^m - 1 degrees of freedom.
        is_shaped = (2 * samples * nats > 2 ** (self.m + 1) + 60) & (seen > 1)
        nats -= (seen - 1) / (2 * samples)  # Miller and Madow's correction of the bias.
        return tf.cast(tf.where(is_shaped, nats / math.log(2), tf.zeros_like(nats)), self.dtype)

    def result(self) -> tf.Tensor:
        return super().result() - self._entropy_deficit()

    def _per_bit(self, bits: tf.Tensor, llr: tf.Tensor) -> tf.Tensor:
        return self.m * (1 - tf.math.softplus((1 - 2 * bits) * llr) / math.log(2))

    def get_config(self) -> dict[str, Any]:
        given = {} if self.entropy is None else {"entropy": self.entropy}
        return {**super().get_config(), "m": self.m, **given}
