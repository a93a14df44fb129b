"""The channel on a grid in its Karhunen-Loève basis, in which estimation is a small problem."""

import math

import numpy as np
import tensorflow as tf

from ...core.tensors import shape_of, split_last
from .covariance import ChannelCovariance


class Basis:
    r"""Channels :math:`h = B c` with :math:`c \sim \mathcal{CN}(0, I)`.

    Each column of :math:`B` is an eigenvector in time by one in frequency. Those with less than the
    share `tolerance` of the power are left out.

    Attributes:
        power: The channel's mean power.
        floor: A variance that covers what is left out, and keeps every matrix well conditioned.
    """

    def __init__(self, covariance: ChannelCovariance, tolerance: float) -> None:
        time, frequency = covariance.time_root, covariance.frequency_root
        powers = np.outer(*(np.mean(np.abs(root) ** 2, 0) for root in (time, frequency)))
        self.power = float(powers.sum())
        is_kept = powers >= min(tolerance * self.power, powers.max())
        self.floor = max(float(powers[~is_kept].sum()), tolerance * self.power)
        self._in_time, self._in_frequency = np.nonzero(is_kept)
        self._time = time[:, : self._in_time.max() + 1]
        self._frequency = frequency[:, : self._in_frequency.max() + 1]

    def rows(self, places: np.ndarray) -> np.ndarray:
        """The rows of :math:`B` for these elements of the flattened grid."""
        symbols, subcarriers = np.divmod(places, len(self._frequency))
        in_frequency = self._frequency[:, self._in_frequency]
        return self._time[:, self._in_time][symbols] * in_frequency[subcarriers]

    def posterior(self, precision: tf.Tensor, shift: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        r"""The channel's mean and variance, given a Gaussian observation of each element.

        .. math:: \Sigma = (I + B^H \operatorname{diag}(\pi) B)^{-1}, \qquad
                  \hat h = B \Sigma B^H \eta, \qquad \sigma^2 = \operatorname{diag}(B \Sigma B^H)

        The `precision` :math:`\pi` is real, and 0 where nothing is observed. The `shift`
        :math:`\eta` is the precision times the observation. Both are `[..., elements]` in double
        precision. The leading axes of `precision` may be 1, and then one inverse serves all.
        """
        time, frequency = self._time, self._frequency
        t, f, ranks = self._in_time, self._in_frequency, (time.shape[1], frequency.shape[1])
        singles = np.ravel_multi_index((t, f), ranks)
        pairs = np.ravel_multi_index((t[:, None], t, f[:, None], f), np.repeat(ranks, 2))
        products = [_products(root) for root in (time, frequency)]

        gram = tf.gather(_analysis(precision, *products), pairs, axis=-1)
        identity = tf.broadcast_to(tf.eye(len(t), dtype=gram.dtype), shape_of(gram))
        inverse = tf.linalg.cholesky_solve(tf.linalg.cholesky(identity + gram), identity)
        matched = tf.gather(_analysis(shift, time.conj(), frequency.conj()), singles, axis=-1)
        coefficients = tf.reduce_sum(inverse * matched[..., tf.newaxis, :], -1)

        mean = _synthesis(_spread(coefficients, singles, math.prod(ranks)), time, frequency)
        flat = tf.reshape(inverse, [*shape_of(inverse)[:-2], pairs.size])
        flat = _spread(flat, pairs.ravel(), math.prod(ranks) ** 2)
        variance = _synthesis(flat, products[0].conj(), products[1].conj(), real_part=True)
        return mean, tf.nn.relu(variance)


def _products(root: np.ndarray) -> np.ndarray:
    """Each column's conjugate times each column, `[n, rank * rank]`."""
    return (root.conj()[:, :, None] * root[:, None]).reshape(len(root), -1)


def _spread(values: tf.Tensor, places: np.ndarray, size: int) -> tf.Tensor:
    """`[..., size]`, with `values` in these places and 0 elsewhere."""
    source = np.full(size, len(places))
    source[places] = np.arange(len(places))
    return tf.gather(tf.concat([values, tf.zeros_like(values[..., :1])], -1), source, axis=-1)


def times(x: tf.Tensor, matrix: np.ndarray) -> tf.Tensor:
    """`x @ matrix` for all leading axes as one product, which is real if `x` is."""
    *leading, size = shape_of(x)
    rows = tf.reshape(x, [-1, size])
    if x.dtype.is_complex or not np.iscomplexobj(matrix):
        product = rows @ tf.constant(matrix, x.dtype)
    else:
        product = tf.complex(rows @ matrix.real, rows @ matrix.imag)
    return tf.reshape(product, [*leading, matrix.shape[1]])


def _analysis(x: tf.Tensor, time: np.ndarray, frequency: np.ndarray) -> tf.Tensor:
    """`time.T @ X @ frequency`, flattened like the grid `X`."""
    half = tf.linalg.matrix_transpose(times(split_last(x, len(frequency)), frequency))
    whole = tf.linalg.matrix_transpose(times(half, time))
    return tf.reshape(whole, [*shape_of(x)[:-1], time.shape[1] * frequency.shape[1]])


def _synthesis(
    c: tf.Tensor, time: np.ndarray, frequency: np.ndarray, real_part: bool = False
) -> tf.Tensor:
    """`time @ C @ frequency.T` or its real part, flattened like `C`."""
    matrix = tf.linalg.matrix_transpose(split_last(c, frequency.shape[1]))
    half = tf.linalg.matrix_transpose(times(matrix, time.T))
    if real_part:
        parts = tf.concat([tf.math.real(half), tf.math.imag(half)], -1)
        whole = times(parts, np.vstack([frequency.real.T, -frequency.imag.T]))
    else:
        whole = times(half, frequency.T)
    return tf.reshape(whole, [*shape_of(c)[:-1], len(time) * len(frequency)])
