r"""What every MIMO detector starts from: the likelihood's statistics, and the points' priors.

With whitened noise, all that :math:`y = H x + w` says about :math:`x` is in the Gram matrix
:math:`G = H^H H` `[vectors, tx, tx]` and the matched filter's output :math:`z = H^H y`
`[vectors, tx]`. A `table` `[2**m, 3]` has each point's two parts and its log-probability.
"""

from typing import Any

import tensorflow as tf

from ...core.snr import SMALLEST_NO
from ...core.tensors import energy, scaled, shape_of
from ...modulation.marginals import label_priors


def sufficient_statistics(y: tf.Tensor, h: tf.Tensor, no: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """G and z in float64, from `y` `[examples, rx, n]` and `h` `[examples, rx, tx, n or 1]`."""
    y, h = tf.cast(y, tf.complex128), tf.cast(h, tf.complex128)
    (examples, rx, n), tx = shape_of(y), h.shape[-2]
    # Beyond 120 dB over the received power, a singular channel could not be inverted.
    power = tf.stop_gradient(tf.reduce_sum(energy(h), -2))
    weight = tf.math.rsqrt(tf.maximum(tf.cast(no, tf.float64), SMALLEST_NO * tf.maximum(power, 1)))
    both = tf.concat([tf.broadcast_to(h, [examples, rx, tx, n]), y[:, :, tf.newaxis]], 2)
    both = tf.transpose(scaled(both, weight[:, :, tf.newaxis]), [0, 3, 1, 2])
    both = tf.reshape(both, [-1, rx, tx + 1])
    products = tf.matmul(both, both, adjoint_a=True)
    return products[:, :tx, :tx], products[:, :tx, tx]


def by_vector(prior: tf.Tensor | None) -> tf.Tensor | None:
    """LLRs `[examples, tx, n, m]` to float64 `[vectors * tx, m]`."""
    if prior is None:
        return None
    return tf.reshape(tf.transpose(tf.cast(prior, tf.float64), [0, 2, 1, 3]), [-1, prior.shape[-1]])


def by_stream(values: tf.Tensor, y: tf.Tensor, tx: int, width: int) -> tf.Tensor:
    """The reverse, to `[examples, tx, n * width]`."""
    examples, _, n = shape_of(y)
    values = tf.transpose(tf.reshape(values, [examples, n, tx, width]), [0, 2, 1, 3])
    return tf.reshape(values, [examples, tx, n * width])


def log_priors(table: tf.Tensor, prior: tf.Tensor | None, symbols: Any) -> tf.Tensor:
    """Each point's log-probability `[2**m, symbols]` up to a constant, given the bits' `prior`."""
    if prior is None:
        return tf.broadcast_to(table[:, 2:], [table.shape[0], symbols])
    return table[:, 2:] + label_priors(prior)
