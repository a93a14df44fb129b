"""Flat fading between several antennas."""

from typing import Any

import numpy as np
import tensorflow as tf
from numpy.typing import ArrayLike

from ..core import checks
from ..core.layer import register
from ..core.tensors import as_complex, shape_of
from ..core.types import WithSideValues
from .additive import native_white_noise
from .antennas import checked_correlation, correlated, on_antennas
from .fading import FlatFading
from .matrices import kernel_serves, matrix_product, white_product


@register
class MIMOFading(FlatFading):
    r"""Flat Rayleigh fading between antenna arrays, with Kronecker correlation.

    .. math:: y_k = H_k x_k, \qquad H = R_\mathrm{rx}^{1/2} \, W R_\mathrm{tx}^{1/2}, \qquad
              W_{ij} \sim \mathcal{CN}(0, 1)

    Each path has the mean gain 1, so each receive antenna gets the power of all transmit antennas.
    :math:`\mathbb{E}[H H^H]` is `num_tx` times :math:`R_\mathrm{rx}`, and
    :math:`\mathbb{E}[H^H H]` is `num_rx` times :math:`R_\mathrm{tx}`. No noise is added. In a
    `Link` the channel state information (CSI) `h` reaches a `MIMODetector`.

    Args:
        num_tx: The number of transmit antennas.
        num_rx: The number of receive antennas.
        returns_state: Whether to return the matrices too, for a receiver with perfect CSI.
        coherence: How many samples in a row share a matrix. `None` is quasi-static fading, with
            one matrix per example.
        tx_correlation: :math:`R_\mathrm{tx}`, Hermitian with ones on its diagonal. A number
            :math:`\rho` stands for the exponential model :math:`R_{ij} = \rho^{|i - j|}`.
        rx_correlation: :math:`R_\mathrm{rx}`, likewise.
        seed: Fixes the sequence of draws.
        native: Whether C++ kernels may draw and apply the gains. The draws are the same, to
            rounding.

    Call arguments:
        x: A real or complex signal, `[..., num_tx, n]`, as `SplitAntennas` gives it.

    Returns:
        `y`, complex `[..., num_rx, n]`, or `(y, {"h": h})` with `returns_state`. `h` is
        `[..., num_rx, num_tx, n]`, or `[..., num_rx, num_tx, 1]` for one matrix per example.

    Example:
        >>> y, state = e2e.MIMOFading(2, 4, returns_state=True)(np.ones((10, 2, 5)))
        >>> y.shape, state["h"].shape
        (TensorShape([10, 4, 5]), TensorShape([10, 4, 2, 5]))
    """

    _added = ("native",)

    def __init__(
        self,
        num_tx: int,
        num_rx: int,
        returns_state: bool = False,
        *,
        coherence: int | None = 1,
        tx_correlation: ArrayLike = 0.0,
        rx_correlation: ArrayLike = 0.0,
        seed: int | None = None,
        native: bool = True,
        **kwargs: Any,
    ) -> None:
        super().__init__(coherence, returns_state=returns_state, seed=seed, **kwargs)
        self.num_tx = checks.integer("num_tx", num_tx)
        self.num_rx = checks.integer("num_rx", num_rx)
        self.tx_correlation = checked_correlation("tx_correlation", tx_correlation, self.num_tx)
        self.rx_correlation = checked_correlation("rx_correlation", rx_correlation, self.num_rx)
        self.native = checks.flag("native", native)

    def _white(self, like: tf.Tensor) -> tf.Tensor:
        return (
            native_white_noise(like, self.seed_generator) if self.native else super()._white(like)
        )

    def _shaped(self, white: tf.Tensor) -> tf.Tensor:
        return correlated(white, self.tx_correlation, self.rx_correlation)

    def call(self, x: tf.Tensor) -> tf.Tensor | WithSideValues:
        x = on_antennas(as_complex(self._signal(x)), self.num_tx)
        *leading, _, n = shape_of(x)
        is_correlated = np.any(self.tx_correlation) or np.any(self.rx_correlation)
        if self.coherence == 1 and not is_correlated and self.native and kernel_serves(x):
            y, h = white_product(x, self.num_rx, self.seed_generator)
        else:
            h = self._gains([*leading, self.num_rx, self.num_tx], n, x.dtype)
            y = matrix_product(h, x, self.native)
        return (y, {"h": h}) if self.returns_state else y
