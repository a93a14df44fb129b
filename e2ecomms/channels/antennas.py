"""What channels between antenna arrays share: the antenna axis, and Kronecker correlation."""

from typing import Any

import numpy as np
import tensorflow as tf

from ..core import checks
from .correlated import checked_covariance, hermitian_root


def checked_correlation(name: str, value: Any, antennas: int) -> float | np.ndarray:
    """A number for the exponential model, or a correlation matrix."""
    if checks.array(name, value).ndim == 0:
        return checks.number(name, value, -1, 1)
    matrix = checked_covariance(name, value)
    if len(matrix) != antennas or not np.allclose(matrix.diagonal(), 1, atol=1e-4):
        raise ValueError(
            f"`{name}` must be a {antennas} x {antennas} matrix with ones on its diagonal, got "
            f"shape {matrix.shape} and the diagonal {matrix.diagonal().real}."
        )
    return matrix


def correlation_matrix(correlation: float | np.ndarray, antennas: int) -> np.ndarray:
    """The matrix that a checked correlation stands for."""
    if isinstance(correlation, np.ndarray):
        return correlation
    index = np.arange(antennas)
    return correlation ** np.abs(index - index[:, None])


def correlated(white: tf.Tensor, tx: float | np.ndarray, rx: float | np.ndarray) -> tf.Tensor:
    """Independent gains `[..., rx, tx, n]`, with the two arrays' correlations put on them."""

    def root(correlation: float | np.ndarray, axis: int) -> tf.Tensor:
        matrix = correlation_matrix(correlation, white.shape[axis])
        return tf.constant(hermitian_root(matrix), white.dtype)

    h = white
    if np.any(rx):
        h = tf.einsum("ij,...jtn->...itn", root(rx, -3), h)
    if np.any(tx):
        h = tf.einsum("...rin,ij->...rjn", h, root(tx, -2))
    return h


def on_antennas(x: tf.Tensor, num_tx: int) -> tf.Tensor:
    """Return `x`, which must be `[..., num_tx, n]`."""
    # An axis of unknown length is the batch, whatever size that happens to have.
    if x.shape.rank < 2 or x.shape[-2] != num_tx:
        raise ValueError(
            f"`x` must have shape [..., {num_tx}, n], with the transmit antennas on the axis "
            f"before time, got {tuple(x.shape)}. `SplitAntennas({num_tx})` shares a block out over "
            "them."
        )
    return x
