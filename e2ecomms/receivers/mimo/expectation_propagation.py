"""MIMO detection by expectation propagation (Céspedes, Olmos, Sánchez-Fernández, Pérez-Cruz 2014).

It works on the real-valued model, in which the real and the imaginary part of each symbol have
a Gaussian approximation of their own. Moments are matched on the points in the plane, so those
need not be a QAM.
"""

import tensorflow as tf

from .linear import extrinsic_messages, real_form
from .statistics import log_priors

_SMALLEST_VARIANCE = 1e-6


def symbol_metrics(
    gram: tf.Tensor,
    matched: tf.Tensor,
    prior: tf.Tensor | None,
    table: tf.Tensor,
    iterations: int,
    damping: float,
) -> tf.Tensor:
    """Each point's a-posteriori log-probability up to a constant, `[2**m, vectors * tx]`.

    The arguments are as for `linear.lmmse`.
    """
    tx = gram.shape[-1]
    # Each real part of the noise has the variance 1/2.
    gram = 2 * real_form(gram)
    matched = 2 * tf.concat([tf.math.real(matched), tf.math.imag(matched)], 1)
    parts = tf.transpose(table[:, :2])
    statistics = tf.concat([parts, parts**2], 0)

    def by_part(values: tf.Tensor) -> tf.Tensor:
        """`[vectors, 2 * tx]` to `[2, vectors * tx]`."""
        return tf.stack([tf.reshape(half, [-1]) for half in tf.split(values, 2, 1)])

    def by_vector(values: tf.Tensor) -> tf.Tensor:
        return tf.concat([tf.reshape(part, [-1, tx]) for part in tf.unstack(values, 2)], 1)

    def matched_gaussian(metrics: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """The natural parameters of the Gaussian with the moments of `metrics`."""
        mean, square = map(by_vector, tf.split(statistics @ tf.nn.softmax(metrics, 0), 2))
        precision = 1 / tf.maximum(square - mean**2, _SMALLEST_VARIANCE)
        return precision, precision * mean

    log_prior = log_priors(table, prior, tf.shape(matched)[0] * tx)
    site_precision, site_shift = matched_gaussian(log_prior)
    for iteration in range(1, iterations + 1):
        cavity = extrinsic_messages(gram, matched, site_shift / site_precision, 1 / site_precision)
        natural = tf.concat([by_part(cavity[1]), -by_part(cavity[0]) / 2], 0)
        metrics = log_prior + tf.matmul(statistics, natural, transpose_a=True)
        if iteration == iterations:
            break
        precision, shift = matched_gaussian(metrics)
        precision, shift = precision - cavity[0], shift - cavity[1]
        # An update to a negative variance is left out.
        step = (1 - damping) * tf.cast(precision > 1e-12, tf.float64)
        site_precision += step * (precision - site_precision)
        site_shift += step * (shift - site_shift)
    return metrics
