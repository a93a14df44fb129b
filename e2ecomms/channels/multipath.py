"""Echoes that stand still within an example: given impulse responses, or Rayleigh taps."""

import math
from typing import Any, Self

import numpy as np
import tensorflow as tf
from numpy.typing import ArrayLike

from ..core import checks
from ..core.layer import register
from ..core.seeds import next_key, white_noise
from ..core.side_values import SideValues
from ..core.tensors import as_complex, as_signal, shape_of
from ..core.types import WithSideValues
from ..waveforms.filtering import pad_last
from ..waveforms.ofdm import OFDMFrame
from ..waveforms.ofdm.modulation import fft_windows
from .antennas import on_antennas
from .fading import repeated
from .impairments.timing import delayed
from .matrices import matrix_product
from .selective import SelectiveFading, for_all_antennas, path_responses, without_antennas

_SHORTEST_RESPONSE = 1e-4  # In samples. Delays that are all shorter were meant as seconds.


def _profile(name: str, value: Any, kinds: str, ranks: tuple[int, ...] = (1,)) -> np.ndarray:
    if isinstance(value, tuple):
        raise TypeError(f"`{name}` must be a list or an array, got the range {value}.")
    values = checks.array(name, value)
    if values.dtype.kind not in kinds:
        raise TypeError(f"`{name}` must hold {'real ' * ('c' not in kinds)}numbers, got {value!r}.")
    if values.ndim not in ranks or not np.isfinite(values).all() or not values.any():
        shape = "flat" if ranks == (1,) else "`[L]`, `[responses, L]` or `[responses, rx, tx, L]`"
        raise ValueError(f"`{name}` must be {shape}, finite and not all zero, got {value!r}.")
    return values


def _checked_delays(value: Any, gains: np.ndarray) -> np.ndarray:
    delays, shapes = checks.array("delays", value), [gains.shape[-1:]]
    shapes += [(len(gains), gains.shape[-1])] * (gains.ndim > 1)
    if delays.dtype.kind not in "fiu" or delays.shape not in shapes:
        raise ValueError(
            f"`delays` must have shape {' or '.join(map(str, shapes))} and be real, got shape "
            f"{delays.shape} of {delays.dtype}."
        )
    if not (np.isfinite(delays).all() and delays.min() >= 0):
        raise ValueError(
            f"`delays` must be finite and 0 or more, got {delays.min()} to {delays.max()}. Give a "
            "path that is missing the gain 0 and the delay 0."
        )
    if 0 < delays.max() < _SHORTEST_RESPONSE:
        raise ValueError(
            f"`delays` are in samples, not in seconds, got at most {delays.max():g}. Multiply them "
            "by the sample rate."
        )
    return delays.astype(float)


@register
class Multipath(SelectiveFading):
    r"""A tapped delay line, with given taps or Rayleigh taps drawn per example.

    .. math:: y_k = \sum_{l=0}^{L-1} c_l \, x(k - \tau_l), \qquad
              c_l \sim \mathcal{CN}\big(0, \, p_l / \textstyle\sum_i p_i\big)

    No noise is added. With `frame`, the CSI includes the frequency response `h` on each element of
    the grid. In a `Link` it reaches an `LMMSEEqualizer` or a `MIMODetector`. On time samples it is
    exact if the impulse response ends within the cyclic prefix.

    Args:
        taps: A fixed impulse response :math:`c_l`, real or complex, which is not normalised. Or
            `[responses, L]`, such as a ray tracer's or a channel sounder's, of which each example
            draws one. With `[responses, rx, tx, L]`, signals have an antenna axis.
        powers: Or the power delay profile :math:`p_l`: relative mean powers, not in dB.
        delays: :math:`\tau_l` in samples, whole or fractional: `[L]` or `[responses, L]`. By
            default the taps are a sample apart, :math:`\tau_l = l`.
        padding: On time samples, `"causal"` cuts off the tail of the convolution. `"full"` keeps
            it, up to the longest delay.
        returns_state: Whether to return the gains too, for a receiver with perfect CSI.
        frame: The `OFDMFrame` on whose subcarriers to give the frequency response.
        domain: `"time"` acts on samples, which with a `frame` an `OFDMModulator` must have made.
            `"frequency"` acts on the grid of the `frame`, one OFDM symbol after another.
        seed: Fixes the sequence of draws.
        native: Whether a C++ kernel may apply the matrices on the grid.

    Call arguments:
        x: A real or complex signal, `[..., n]`, or `[..., tx, n]` with antennas.

    Returns:
        `y`, complex `[..., n]` or `[..., rx, n]`, and `L - 1` samples longer with `padding="full"`.
        With `returns_state` it is `(y, state)`. On time samples that has `"taps"`, `[..., L]`, or
        with `delays` the `"path_gains"` and `"path_delays"` of a `TDL`. A `frame` adds `"h"`,
        `[..., rows * subcarriers]`. With antennas, gains have the axes `rx, tx` after the `...`.

    Example:
        >>> e2e.Multipath([1, 0.5j])([2.0, 0.0, 4.0]).numpy()
        array([2.+0.j, 0.+1.j, 4.+0.j], dtype=complex64)
    """

    _added = ("delays", "domain", "native")

    def __init__(
        self,
        taps: ArrayLike | None = None,
        *,
        powers: ArrayLike | None = None,
        delays: ArrayLike | None = None,
        padding: str = "causal",
        returns_state: bool = False,
        frame: OFDMFrame | None = None,
        domain: str = "time",
        seed: int | None = None,
        native: bool = True,
        **kwargs: Any,
    ) -> None:
        super().__init__(
            returns_state=returns_state,
            frame=frame,
            domain=domain,
            seed=seed,
            native=native,
            **kwargs,
        )
        if (taps is None) == (powers is None):
            given = "neither" if taps is None else "both"
            raise ValueError(f"`Multipath` needs either `taps` or `powers`, got {given}.")
        self.taps = (
            None if taps is None else _profile("taps", taps, "fiuc", (1, 2, 4)).astype(complex)
        )
        self.powers = None if powers is None else _profile("powers", powers, "fiu").astype(float)
        if self.powers is not None and self.powers.min() < 0:
            raise ValueError(f"`powers` must be at least 0, and not in dB, got {powers!r}.")
        self.delays = None if delays is None else _checked_delays(delays, self._gains)
        self.padding = checks.choice("padding", padding, ("causal", "full"))

    @property
    def _gains(self) -> np.ndarray:
        """The given taps, or the deviations of those that are drawn."""
        gains: Any = self.taps if self.powers is None else np.sqrt(self.powers / self.powers.sum())
        return gains

    def call(self, x: tf.Tensor) -> tf.Tensor | WithSideValues:
        x, has_antennas = as_complex(self._signal(x)), self._gains.ndim == 4
        if has_antennas:
            on_antennas(x, self._gains.shape[2])
        rows, on_grid = None, self.domain == "frequency"
        if self.frame is not None and (on_grid or self.returns_state):
            rows = self._rows(x) if on_grid else shape_of(fft_windows(self.frame, x))[-2]
        # Inside, there are always antennas: `x` is [..., tx, n].
        x = x if has_antennas else x[..., tf.newaxis, :]
        (taps, delays), state = self._draw(x), {}
        if rows is not None:
            responses = for_all_antennas(path_responses(delays, self._some_frame(), x.dtype))
            state["h"] = repeated((taps[..., tf.newaxis, :] @ responses)[..., 0, :], rows, -2)
        if on_grid:
            y = matrix_product(state["h"], x, self.native)
        else:
            y, paths = self._on_samples(x, taps, delays)
            state = paths | state
        if not has_antennas:
            y, state = without_antennas(y, state)
        return (y, state) if self.returns_state else y

    def _on_samples(self, x: tf.Tensor, taps: tf.Tensor, delays: tf.Tensor) -> WithSideValues:
        if self.delays is None:
            last = taps.shape[-1] - 1
            present = np.flatnonzero(self._gains.reshape(-1, last + 1).any(0)).tolist()
            echoes = [
                pad_last(matrix_product(taps[..., d : d + 1], x, False), d, last - d)
                for d in present
            ]
            y = tf.add_n(echoes)
            return y if self.padding == "full" else y[..., : shape_of(x)[-1]], {"taps": taps}
        x = pad_last(x, 0, math.ceil(self.delays.max())) if self.padding == "full" else x
        *leading, _, n = shape_of(x)
        paths = delayed(x[..., tf.newaxis, :], delays[..., tf.newaxis, :, tf.newaxis])
        y = tf.einsum("...rtp,...tpn->...rn", taps, paths)
        delays = tf.cast(delays, self.compute_dtype)
        return tf.ensure_shape(y, [*x.shape[:-2], taps.shape[-3], x.shape[-1]]), {
            "path_gains": tf.broadcast_to(taps[..., tf.newaxis], [*shape_of(taps), n]),
            "path_delays": tf.broadcast_to(delays, [*leading, taps.shape[-1]]),
        }

    def _draw(self, x: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """Each example's taps `[..., rx, tx, L]`, and float64 delays `[L]` or `[..., L]`."""
        gains, leading = self._gains, shape_of(x)[:-2]
        count = gains.shape[-1]
        delays = tf.constant(np.arange(count) if self.delays is None else self.delays, tf.float64)
        if gains.ndim == 1:
            taps = tf.broadcast_to(tf.constant(gains, x.dtype), [*leading, 1, 1, count])
            is_drawn = self.powers is not None
            return taps * white_noise(taps, self.seed_generator) if is_drawn else taps, delays
        key = next_key(self.seed_generator)
        which = tf.random.stateless_uniform(tf.shape(x)[:-2], key, 0, len(gains), tf.int32)
        which = tf.ensure_shape(which, x.shape[:-2])
        table = tf.constant(gains if gains.ndim == 4 else gains[:, None, None], x.dtype)
        return tf.gather(table, which), tf.gather(
            delays, which
        ) if delays.shape.rank > 1 else delays

    def _combine_paths(self, given: dict[str, Any], side: SideValues) -> tuple[str, ...]:
        names = super()._combine_paths(given, side)
        if "taps" not in given or not side.is_unused("taps"):
            return names
        # Matrices of taps would need a product across the antennas.
        rank = len(getattr(side.get("taps"), "shape", ()))
        if self._gains.ndim == 4 or rank > len(given["taps"].shape):
            return names
        earlier = as_signal("taps", side.take(self, ["taps"])["taps"], self.compute_dtype)
        given["taps"] = _convolved(as_complex(earlier), given["taps"])
        return tuple(name for name in names if name != "taps")

    def _setting(self, name: str) -> Any:
        if name == "taps" and self.taps is not None:  # JSON has no complex numbers.
            return np.stack([self.taps.real, self.taps.imag], -1)
        return super()._setting(name)

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        if config.get("taps") is not None:
            config = {**config, "taps": np.array(config["taps"]) @ np.array([1, 1j])}
        return super().from_config(config)


def _convolved(first: tf.Tensor, second: tf.Tensor) -> tf.Tensor:
    """The impulse response of two channels in a row."""
    last = second.shape[-1] - 1
    return sum(pad_last(first * second[..., d : d + 1], d, last - d) for d in range(last + 1))
