"""A basis expansion model of the channel on a resource grid, and Newton's step within it."""

import dataclasses

import tensorflow as tf

from ...core.tensors import as_complex, shape_of


def _products(left: tf.Tensor, right: tf.Tensor) -> tf.Tensor:
    """Of each column of `left` with each of `right`, as `[n, rank * rank]`."""
    return tf.reshape(left[:, :, tf.newaxis] * right[:, tf.newaxis], [left.shape[0], -1])


def _two_sided(x: tf.Tensor, left: tf.Tensor, right: tf.Tensor) -> tf.Tensor:
    """`left.T @ x @ right` on the last two axes. Two large products beat many small ones."""
    for factor in (right, left):
        *leading, columns = shape_of(x)
        x = tf.reshape(tf.reshape(x, [-1, columns]) @ factor, [*leading, factor.shape[1]])
        x = tf.linalg.matrix_transpose(x)
    return x


@dataclasses.dataclass(frozen=True)
class LearnedBasis:
    r"""Channels :math:`H = U (\Sigma \odot C) V^T`, where C is white and of unit variance.

    Attributes:
        time: :math:`U`, complex `[rows, time rank]`.
        frequency: :math:`V`, complex `[subcarriers, frequency rank]`.
        spread: :math:`\Sigma`, real `[time rank, frequency rank]`.
    """

    time: tf.Tensor
    frequency: tf.Tensor
    spread: tf.Tensor

    def channel(self, coefficients: tf.Tensor) -> tf.Tensor:
        """`[..., rows, subcarriers]`, from C as `[..., time rank, frequency rank]`."""
        weighted = coefficients * as_complex(self.spread)
        return _two_sided(weighted, tf.transpose(self.time), tf.transpose(self.frequency))

    def newton_step(
        self,
        coefficients: tf.Tensor,
        score: tf.Tensor,
        circular: tf.Tensor,
        improper: tf.Tensor | None = None,
    ) -> tuple[tf.Tensor, tf.Tensor]:
        r"""The most probable C, and the variance of the channel's error on each element.

        Each element's log-likelihood for a change :math:`d` of its channel is taken to be
        :math:`2 \operatorname{Re}(s^* d) - a |d|^2 - \operatorname{Re}(b^* d^2)`, for the `score`
        :math:`s`, `circular` :math:`a` and `improper` :math:`b`. Unknown data says much more about
        the channel's magnitude than about its phase, which takes :math:`b \ne 0`, and so a real
        system of twice the size.
        """
        size = self.spread.shape.num_elements()
        u, v = tf.math.conj(self.time), tf.math.conj(self.frequency)
        gradient = _two_sided(score, u, v) * as_complex(self.spread) - coefficients
        gradient = tf.reshape(gradient, [-1, size, 1])
        hermitian = _products(u, self.time), _products(v, self.frequency)
        a = self._as_matrix(_two_sided(as_complex(circular), *hermitian))
        b = tf.zeros([], a.dtype)
        if improper is not None:
            b = self._as_matrix(_two_sided(improper, _products(u, u), _products(v, v)))
        columns = tf.concat([a + b, 1j * (a - b)], 2)  # For the real and the imaginary part.
        inverse = tf.linalg.inv(tf.eye(2 * size, dtype=circular.dtype) + _stacked(columns))
        step = tf.complex(*tf.split(inverse @ _stacked(gradient), 2, 1))

        of_real, of_imaginary = tf.split(tf.complex(*tf.split(inverse, 2, 1)), 2, 2)
        covariance = self._by_axis((of_real - 1j * of_imaginary) / 2)
        variance = _two_sided(covariance, *(tf.linalg.adjoint(one) for one in hermitian))
        updated = coefficients + tf.reshape(step, shape_of(coefficients))
        return updated, tf.reshape(tf.nn.relu(tf.math.real(variance)), shape_of(score))

    def _scaled(self, matrix: tf.Tensor) -> tf.Tensor:
        spread = tf.reshape(self.spread, [-1])
        return matrix * as_complex(spread[:, tf.newaxis] * spread)

    def _as_matrix(self, by_axis: tf.Tensor) -> tf.Tensor:
        """From pairs in time by pairs in frequency, to coefficients by coefficients."""
        t, f = self.spread.shape
        pairs = tf.transpose(tf.reshape(by_axis, [-1, t, t, f, f]), [0, 1, 3, 2, 4])
        return self._scaled(tf.reshape(pairs, [-1, t * f, t * f]))

    def _by_axis(self, matrix: tf.Tensor) -> tf.Tensor:
        """The adjoint of `_as_matrix`."""
        t, f = self.spread.shape
        pairs = tf.transpose(tf.reshape(self._scaled(matrix), [-1, t, f, t, f]), [0, 1, 3, 2, 4])
        return tf.reshape(pairs, [-1, t * t, f * f])


def _stacked(x: tf.Tensor) -> tf.Tensor:
    """The rows of the real part above those of the imaginary part."""
    return tf.concat([tf.math.real(x), tf.math.imag(x)], 1)
