"""What a check sends to its bits. Each rule maps `[degree, checks, codewords]` to the same."""

import math
from collections.abc import Callable

import tensorflow as tf

from .elementary import exp, log_ratio
from .task import MIN_SUM_LIMIT, SUM_PRODUCT_LIMIT

Rule = Callable[[tf.Tensor], tf.Tensor]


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
    """The sign of each input and of its answer. Neither is 0, so gradients pass an LLR of 0."""
    one = tf.ones([], x.dtype)
    sign = tf.where(x > 0, one, -one)
    return sign, sign * tf.reduce_prod(-sign, 0)


def sum_product(x: tf.Tensor) -> tf.Tensor:
    """The tanh rule on the doubt 1 − |tanh(x/2)|, which stays exact where tanh would round to 1."""
    sign, _ = _signs(x)
    odds = exp(-tf.minimum(sign * x, 3 * SUM_PRODUCT_LIMIT))
    # One tensor carries sign and doubt, so that XLA has no more need of `x`.
    signed = 2 * sign * odds / (1 + odds)
    sign, answer_sign = _signs(signed)
    doubt = _of_the_others(sign * signed, lambda a, b: a * (1 - b) + b, 0.0)
    doubt = tf.maximum(doubt, 2 / (1 + math.exp(SUM_PRODUCT_LIMIT)))
    return answer_sign * log_ratio(2 - doubt, doubt)


def min_sum(x: tf.Tensor, scale: float, offset: float) -> tf.Tensor:
    """The least magnitude among the other inputs, less `offset`, times `scale`."""
    sign, answer_sign = _signs(x)
    least = tf.minimum(_of_the_others(sign * x, tf.minimum, MIN_SUM_LIMIT), MIN_SUM_LIMIT)
    return answer_sign * (scale * tf.maximum(least - offset, 0))
