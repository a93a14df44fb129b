"""The check-node updates, from variable-to-check to check-to-variable messages.

Each rule maps `[degree, checks, codewords]` to the same. `rules.h` has the equations.
"""

import math
from collections.abc import Callable

import tensorflow as tf

from .exp_log import exp, log_ratio

# Keep these in step with `rules.h`.
CHANNEL_LIMIT = 1e9  # Stands for certainty, and outweighs all the messages to a bit.
SUM_PRODUCT_LIMIT = 20.0
MIN_SUM_LIMIT = 1e6

Rule = Callable[[tf.Tensor], tf.Tensor]
Weights = dict[str, tf.Tensor]  # One iteration's, each `[slots, 1]`.


def _of_the_others(
    x: tf.Tensor, combine: Callable[[tf.Tensor, tf.Tensor], tf.Tensor], neutral: float
) -> tf.Tensor:
    """For each entry of the first axis, all the others combined.

    Entries are paired off, and each takes its partner and the other pairs. So the number of
    operations to compile grows only with the logarithm of the degree.
    """
    pairs, odd = divmod(x.shape[0], 2)
    if not pairs:
        return x * 0 + neutral
    if x.shape[0] == 2:
        return tf.reverse(x, [0])
    low, high, *single = tf.split(x, [pairs, pairs] + [1] * odd)
    halved = _of_the_others(tf.concat([combine(low, high), *single], 0), combine, neutral)
    other_pairs, *to_single = tf.split(halved, [pairs] + [1] * odd)
    return tf.concat([combine(other_pairs, high), combine(other_pairs, low), *to_single], 0)


def _signs(x: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """The signs of the incoming and outgoing messages. None is 0, so gradients pass an LLR of 0."""
    one = tf.ones([], x.dtype)
    sign = tf.where(x > 0, one, -one)
    return sign, sign * tf.reduce_prod(-sign, 0)


def sum_product(x: tf.Tensor) -> tf.Tensor:
    """The tanh rule on the complement 1 − |tanh(x/2)|, which is exact where tanh rounds to 1."""
    sign, _ = _signs(x)
    odds = exp(-tf.minimum(sign * x, 3 * SUM_PRODUCT_LIMIT))
    # One tensor carries sign and complement, so that XLA has no more need of `x`.
    signed = 2 * sign * odds / (1 + odds)
    sign, c2v_sign = _signs(signed)
    complement = _of_the_others(sign * signed, lambda a, b: a * (1 - b) + b, 0.0)
    complement = tf.maximum(complement, 2 / (1 + math.exp(SUM_PRODUCT_LIMIT)))
    return c2v_sign * log_ratio(2 - complement, complement)


def min_sum(x: tf.Tensor, scale: float, offset: float, limit: float = MIN_SUM_LIMIT) -> tf.Tensor:
    """The least magnitude among the other inputs, less `offset`, times `scale`."""
    sign, c2v_sign = _signs(x)
    least = tf.minimum(_of_the_others(sign * x, tf.minimum, limit), limit)
    return c2v_sign * (scale * tf.maximum(least - offset, 0))


def less_offsets(message: tf.Tensor, offsets: tf.Tensor) -> tf.Tensor:
    """The magnitude goes down by `offsets`, but not below zero."""
    return message - tf.maximum(tf.minimum(message, offsets), -offsets)


class FloatingPoint:
    """The arithmetic of a decoder that rounds nothing. `FixedPoint` is the other one."""

    limit = CHANNEL_LIMIT
    min_sum = staticmethod(min_sum)

    def from_llrs(self, llr: tf.Tensor) -> tf.Tensor:
        return tf.clip_by_value(llr, -self.limit, self.limit)

    from_messages = from_llrs

    def to_llrs(self, x: tf.Tensor) -> tf.Tensor:
        return x

    def saturated(self, posterior: tf.Tensor) -> tf.Tensor:
        return posterior

    def times(self, x: tf.Tensor, factor: tf.Tensor) -> tf.Tensor:
        return x * factor

    def weighted(self, message: tf.Tensor, last: tf.Tensor, weights: Weights) -> tf.Tensor:
        """A rule's `message` after the offset, the weight, and damping with the `last` one."""
        if "offsets" in weights:
            message = less_offsets(message, weights["offsets"])
        if "edge_weights" in weights:
            message *= weights["edge_weights"]
        return message + weights["damping"] * (last - message) if "damping" in weights else message

    def absorb(self, v2c: tf.Tensor, c2v: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """In the layered schedule: the new posterior, and the message to keep."""
        return v2c + c2v, c2v
