"""From one metric per label to one LLR per bit: the definition of demapping."""

from collections.abc import Callable

import numpy as np
import tensorflow as tf

from ..core.bits import label_bits
from ..core.tensors import shape_of

# LLRs beyond this are certain anyway, and sums of them must stay finite.
LARGEST_PRIOR = 1e6


# XLA may compute a metric twice and round it differently. TensorFlow's own two reductions then
# give NaN, since they count on the maximum being equal to one of the terms.
def _log_sum_exp(x: tf.Tensor, axis: int) -> tf.Tensor:
    @tf.custom_gradient  # Written out, XLA runs it five times faster.
    def reduce(x: tf.Tensor) -> tuple[tf.Tensor, Callable]:
        top = tf.stop_gradient(tf.reduce_max(x, axis, keepdims=True))
        terms = tf.exp(tf.minimum(x - top, 30))
        total = tf.maximum(tf.reduce_sum(terms, axis, keepdims=True), 1e-30)
        result = tf.squeeze(top + tf.math.log(total), axis)
        return result, lambda upstream: terms * (tf.expand_dims(upstream, axis) / total)

    return reduce(x)


def _largest(x: tf.Tensor, axis: int) -> tf.Tensor:
    chosen = tf.one_hot(tf.argmax(x, axis), x.shape[axis], axis=axis, dtype=x.dtype)
    return tf.reduce_sum(x * chosen, axis)


REDUCTIONS = {"app": _log_sum_exp, "maxlog": _largest}


def bit_llrs(metrics: tf.Tensor, reduce: Callable = _log_sum_exp) -> tf.Tensor:
    """Log-probabilities `[2**m, symbols]`, up to a constant, to LLRs `[m, symbols]`.

    Summing out one half of a label's bits leaves the same problem for the other half. That costs
    about two exponentials per label, whatever m is, and nothing underflows at any SNR.
    """
    labels, symbols = shape_of(metrics)
    if labels == 2:
        return metrics[1:] - metrics[:1]
    first = 2 ** ((labels.bit_length() - 1) // 2)
    grid = tf.reshape(metrics, [first, labels // first, symbols])
    return tf.concat([bit_llrs(reduce(grid, axis), reduce) for axis in (1, 0)], 0)


def _product(table: tf.Tensor, rows: tf.Tensor) -> tf.Tensor:
    """`table @ rows.T` in float64: its terms cancel, and a GPU would round float32 to 10 bits."""
    result = tf.matmul(tf.cast(table, tf.float64), tf.cast(rows, tf.float64), transpose_b=True)
    return tf.cast(result, rows.dtype)


def label_priors(prior: tf.Tensor) -> tf.Tensor:
    """LLRs `[symbols, m]` to log-probabilities `[2**m, symbols]`, up to a constant."""
    bits = label_bits(prior.shape[-1])
    # A bit's likelier value gets 0, so that a huge prior does not round the channel away.
    zero = -tf.stop_gradient(tf.nn.relu(prior))
    return _product(tf.constant(np.hstack([1 - bits, bits])), tf.concat([zero, zero + prior], 1))


def demap(
    y: tf.Tensor, precision: tf.Tensor, prior: tf.Tensor | None, points: tf.Tensor, method: str
) -> tf.Tensor:
    """LLRs `[symbols, m]` from `y` `[symbols, 2]` and `precision` = 1/no, `[symbols]`.

    `points` is `[2**m, 2]`, or `[symbols, 2**m, 2]` if each symbol has its own. A third column
    holds their log-probabilities.
    """
    points, log_probabilities = points[..., :2], points[..., 2:]
    # -|y - c|²/no as a dot product, without |y|², which is the same for all points.
    of_points = tf.concat([2 * points, -tf.reduce_sum(tf.square(points), -1, True)], -1)
    of_symbols = tf.concat([y, tf.ones_like(y[:, :1])], 1) * precision[:, tf.newaxis]
    if log_probabilities.shape[-1]:
        of_points = tf.concat([of_points, log_probabilities], -1)
        of_symbols = tf.concat([of_symbols, tf.ones_like(y[:, :1])], 1)
    if points.shape.rank == 2:
        metrics = _product(of_points, of_symbols)
    else:
        metrics = tf.transpose(tf.reduce_sum(of_points * of_symbols[:, tf.newaxis], -1))
    if prior is not None:
        metrics += label_priors(prior)
    return tf.transpose(bit_llrs(metrics, REDUCTIONS[method]))
