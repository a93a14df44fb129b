"""From one metric per label to one LLR per bit: the definition of demapping."""

from collections.abc import Callable

import tensorflow as tf

from ..core.tensors import shape_of

# LLRs beyond this are certain anyway, and sums of them must stay finite.
LARGEST_PRIOR = 1e6


def bit_llrs(metrics: tf.Tensor, reduce: Callable = tf.reduce_logsumexp) -> tf.Tensor:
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


def label_priors(prior: tf.Tensor) -> tf.Tensor:
    """LLRs `[m, symbols]` to log-probabilities `[2**m, symbols]`, up to a constant."""
    m, symbols = shape_of(prior)
    if m == 1:
        # The likelier value gets 0, so that a huge prior does not round the channel away.
        return tf.concat([tf.zeros_like(prior), prior], 0) - tf.stop_gradient(tf.nn.relu(prior))
    first, second = label_priors(prior[: m // 2]), label_priors(prior[m // 2 :])
    return tf.reshape(first[:, tf.newaxis] + second, [2**m, symbols])


def demap(
    y: tf.Tensor, precision: tf.Tensor, prior: tf.Tensor | None, points: tf.Tensor, method: str
) -> tf.Tensor:
    """LLRs `[symbols, m]` from `y` `[symbols, 2]` and `precision` = 1/no, `[symbols]`.

    `points` is `[2**m, 2, 1]`, or `[2**m, 2, symbols]` if each symbol has its own.
    """
    # -|y - c|² without |y|², which cancels and would only cost accuracy.
    real, imag = points[:, 0], points[:, 1]
    metrics = precision * (real * (2 * y[:, 0] - real) + imag * (2 * y[:, 1] - imag))
    if prior is not None:
        metrics += label_priors(tf.transpose(prior))
    return tf.transpose(
        bit_llrs(metrics, tf.reduce_logsumexp if method == "app" else tf.reduce_max)
    )
