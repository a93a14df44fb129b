"""Flat fading. These layers add no noise: put `AWGN` behind them."""

from typing import Any

import tensorflow as tf

from ..core import checks
from ..core.layer import register
from ..core.seeds import white_noise
from ..core.tensors import as_complex, merge_last, shape_of
from ..core.types import WithSideValues
from .impairments.base import Impairment


def repeated(values: tf.Tensor, times: Any, axis: int) -> tf.Tensor:
    """`[..., m]`, with each entry repeated (`axis=-1`) or with the whole repeated (`axis=-2`)."""
    shape = shape_of(values)
    shape.insert(len(shape) + 1 + axis, times)
    return merge_last(tf.broadcast_to(tf.expand_dims(values, axis), shape))


class FlatFading(Impairment):
    """Block fading from white Gaussian gains, which a subclass may reshape."""

    side_values = "combine"

    def __init__(
        self,
        coherence: int | None = 1,
        *,
        returns_state: bool = False,
        seed: int | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(seed=seed, **kwargs)
        self.coherence = None if coherence is None else checks.integer("coherence", coherence)
        self.returns_state = checks.flag("returns_state", returns_state)

    def _white(self, like: tf.Tensor) -> tf.Tensor:
        return white_noise(like, self.seed_generator)

    def _shaped(self, white: tf.Tensor) -> tf.Tensor:
        return white

    def _gains(self, leading: list[Any], n: Any, dtype: tf.DType) -> tf.Tensor:
        """`[*leading, n]`, or `[*leading, 1]` if they stand still."""
        blocks = 1 if self.coherence is None else -(-n // self.coherence)
        h = self._shaped(self._white(tf.zeros([*leading, blocks], dtype)))
        return h if self.coherence in (None, 1) else repeated(h, self.coherence, -1)[..., :n]

    def call(self, x: tf.Tensor) -> tf.Tensor | WithSideValues:
        x = as_complex(self._signal(x))
        *leading, n = shape_of(x)
        h = self._gains(leading, n, x.dtype)
        return (h * x, {"h": h}) if self.returns_state else h * x


@register
class RayleighFading(FlatFading):
    r"""Flat Rayleigh fading, i.i.d. or in blocks, with gains of mean power 1.

    .. math:: y_k = h_k \, x_k, \qquad h_k \sim \mathcal{CN}(0, 1)

    No noise is added. In a `Link` the channel state information (CSI) `h` reaches an
    `LMMSEEqualizer`.

    Args:
        coherence: The coherence time: how many samples in a row share a gain. `None` is
            quasi-static fading, with one gain per example.
        returns_state: Whether to return the gains too, for a receiver with perfect CSI.
        seed: Fixes the sequence of draws.

    Call arguments:
        x: A real or complex signal, `[..., n]`.

    Returns:
        `y`, complex `[..., n]`, or `(y, {"h": h})` with `returns_state`. `h` has the shape of `y`,
        or `[..., 1]` for one gain per example, which also fits behind a matched filter.

    Example:
        >>> y, state = e2e.RayleighFading(coherence=2, returns_state=True)(np.ones(6))
        >>> np.array_equal(y, state["h"]), len(np.unique(y))
        (True, 3)
    """


@register
class RicianFading(FlatFading):
    r"""Flat Rician fading: a line of sight beside Rayleigh scattering, with a mean power of 1.

    .. math:: y_k = h_k \, x_k, \qquad
              h_k \sim \mathcal{CN}\left(\sqrt{\frac{K}{K + 1}}, \; \frac{1}{K + 1}\right)

    No noise is added. The line of sight has the phase 0.

    Args:
        k_factor: :math:`K`, the power of the line of sight over that of the scattering. It is
            linear, not in dB, and 0 gives `RayleighFading`.
        coherence: How many samples in a row share a gain, or `None` for the whole example.
        returns_state: Whether to return the gains too, for a receiver with perfect CSI.
        seed: Fixes the sequence of draws.

    Call arguments:
        x: A real or complex signal, `[..., n]`.

    Returns:
        `y`, complex `[..., n]`, or `(y, {"h": h})` with `returns_state`. `h` has the shape of `y`,
        or `[..., 1]` for one gain per example.

    Example:
        >>> h = e2e.RicianFading(3.0, seed=1)(np.ones(100_000)).numpy()
        >>> round(float(abs(h.mean()) ** 2 / h.var()), 1)
        3.0
    """

    def __init__(
        self,
        k_factor: float,
        coherence: int | None = 1,
        *,
        returns_state: bool = False,
        seed: int | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(coherence, returns_state=returns_state, seed=seed, **kwargs)
        try:
            self.k_factor = checks.number("k_factor", k_factor, low=0)
        except ValueError as error:
            raise ValueError(f"{error} It is linear, not in dB.") from None

    def _shaped(self, white: tf.Tensor) -> tf.Tensor:
        return (self.k_factor**0.5 + white) * (self.k_factor + 1) ** -0.5
