r"""Linear MIMO detection, and the Gaussian message passing that it shares with EP.

`statistics.py` defines :math:`G`, :math:`z` and the `table`. A Gaussian message is kept in its
natural parameters, which stay finite when it says nothing: the precision, and the precision times
the mean.
"""

import tensorflow as tf

from ...core.snr import SMALLEST_NO
from ...core.tensors import scaled
from ...core.tracing import in_export, in_xla
from .statistics import by_stream, by_vector, log_priors, sufficient_statistics

# Zero forcing is LMMSE with a prior that is this much wider than the noise. So a singular channel
# gives erasures, and not infinities.
_FLAT_PRIOR = 1e12


def real_form(matrix: tf.Tensor) -> tf.Tensor:
    """The real `[vectors, 2 * tx, 2 * tx]` that acts so on real and then imaginary parts."""
    re, im = tf.math.real(matrix), tf.math.imag(matrix)
    return tf.concat([tf.concat([re, -im], 2), tf.concat([im, re], 2)], 1)


def _inverse(matrix: tf.Tensor) -> tf.Tensor:
    if not (matrix.dtype.is_complex and (in_xla() or in_export())):
        return tf.linalg.inv(matrix)
    # XLA inverts only real matrices.
    return tf.complex(*tf.split(tf.linalg.inv(real_form(matrix))[..., : matrix.shape[-1]], 2, 1))


def extrinsic_messages(
    gram: tf.Tensor, matched: tf.Tensor, mean: tf.Tensor, variance: tf.Tensor
) -> tuple[tf.Tensor, tf.Tensor]:
    r"""Each stream's precision :math:`p` and :math:`p \hat x`, given the others' Gaussian priors.

    .. math:: A = (I + G V)^{-1}, \qquad p_i = \frac{[A G]_{ii}}{A_{ii}}, \qquad
              p_i \hat x_i = \frac{[A (z - G \bar x)]_i}{A_{ii}} + p_i \bar x_i

    This is soft interference cancellation and then an unbiased LMMSE filter, with one inverse for
    all streams (Studer, Fateh and Seethaler 2011). It holds for :math:`V = 0` too. The model may
    be real or complex.
    """
    identity = tf.eye(gram.shape[-1], dtype=gram.dtype)
    inverse = _inverse(identity + scaled(gram, variance[:, tf.newaxis]))
    scale = 1 / tf.math.real(tf.linalg.diag_part(inverse))
    # G is Hermitian, so this is the diagonal of A G.
    precision = scale * tf.math.real(tf.reduce_sum(inverse * tf.math.conj(gram), -1))
    residual = matched - tf.reduce_sum(gram * mean[:, tf.newaxis], -1)
    filtered = tf.reduce_sum(inverse * residual[:, tf.newaxis], -1)
    return precision, scaled(filtered, scale) + scaled(mean, precision)


def zero_forcing(gram: tf.Tensor, matched: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    r"""The messages for :math:`\hat x = G^{-1} z`, whose variances are :math:`[G^{-1}]_{ii}`."""
    gain = tf.stop_gradient(tf.math.real(tf.linalg.diag_part(gram)))
    variance = _FLAT_PRIOR / tf.where(gain > 1e-200, gain, tf.ones_like(gain))
    return extrinsic_messages(gram, matched, tf.zeros_like(matched), variance)


def lmmse(
    gram: tf.Tensor, matched: tf.Tensor, prior: tf.Tensor | None, table: tf.Tensor
) -> tuple[tf.Tensor, tf.Tensor]:
    """The messages for the points of `table`, with the a-priori LLRs `[vectors * tx, m]`."""
    moments = tf.stack([table[:, 0], table[:, 1], table[:, 0] ** 2 + table[:, 1] ** 2])
    expected = moments @ tf.nn.softmax(log_priors(table, prior, 1), 0)
    if prior is None:
        expected = expected[..., tf.newaxis] + tf.zeros_like(matched, tf.float64)
    re, im, power = tf.unstack(tf.reshape(expected, [3, -1, gram.shape[-1]]))
    return extrinsic_messages(gram, matched, tf.complex(re, im), tf.nn.relu(power - re**2 - im**2))


def equalize(
    y: tf.Tensor,
    h: tf.Tensor,
    no: tf.Tensor,
    table: tf.Tensor | None = None,
    prior: tf.Tensor | None = None,
) -> list[tf.Tensor]:
    """Each stream's unbiased estimate and its error variance, both `[examples, tx, n]`.

    With a `table` it is LMMSE, and otherwise zero forcing. `prior` is `[examples, tx, n, m]`.
    """
    gram, matched = sufficient_statistics(y, h, no)
    if table is None:
        precision, shift = zero_forcing(gram, matched)
    else:
        precision, shift = lmmse(gram, matched, by_vector(prior), tf.cast(table, tf.float64))
    variance = 1 / tf.maximum(precision, SMALLEST_NO)
    x, variance = tf.cast(scaled(shift, variance), y.dtype), tf.cast(variance, no.dtype)
    return [by_stream(one, y, h.shape[-2], 1) for one in (x, variance)]
