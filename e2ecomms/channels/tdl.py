"""Tapped delay lines with Doppler, such as those of 3GPP TR 38.901."""

import math
from typing import Any

import numpy as np
import scipy.linalg
import tensorflow as tf
from numpy.typing import ArrayLike

from ..core import checks
from ..core.layer import register
from ..core.seeds import draw_range, white_noise
from ..core.tensors import as_complex, merge_last, scaled, shape_of
from ..core.types import WithSideValues
from ..waveforms.ofdm import OFDMFrame
from ..waveforms.ofdm.modulation import fft_windows
from .antennas import checked_correlation, correlated, on_antennas
from .doppler import arrival_cosines, jakes_correlation, mean_phasor, sinusoids_needed
from .impairments.base import sample_indices
from .impairments.carrier import rotate
from .impairments.timing import delayed
from .matrices import matrix_product
from .selective import SelectiveFading, for_all_antennas, path_responses, without_antennas
from .tdl_profiles import LINE_OF_SIGHT_DOPPLER, WITH_LINE_OF_SIGHT, checked_profile, paths_of

_SINUSOIDS = 32  # On time samples.
_LONGEST_DELAY_SPREAD = 1.0  # In seconds. A larger number was meant as nanoseconds.


@register
class TDL(SelectiveFading):
    r"""A tapped delay line whose paths fade with Jakes' Doppler spectrum.

    .. math:: y_k = \sum_p a_p(k) \, x(k - \tau_p f_s), \qquad
              \mathbb{E}[a_p(k + l) \, a_p^*(k)] = P_p \, J_0(2 \pi f_D l / f_s), \qquad
              \textstyle\sum_p P_p = 1

    On time samples the fractional delays are exact, by sinc interpolation, and the gains change
    from sample to sample, so OFDM suffers inter-carrier interference. On the grid, which is far
    faster, there is no interference, and the element at time :math:`t` and frequency :math:`f` is
    multiplied by

    .. math:: h(t, f) = \sum_p a_p(t) \, e^{-j 2 \pi f \tau_p}.

    Each example has its own paths, whose gains are sums of sinusoids with Gaussian amplitudes. In
    `"D"` and `"E"` the first is a line of sight, with 0.7 times the largest Doppler shift and a
    random phase that all antennas share. No noise is added.

    Args:
        profile: `"A"` to `"E"` of 3GPP TR 38.901, or a row `[delay, power_db]` for each Rayleigh
            path, with the delays in units of `delay_spread`.
        delay_spread: In seconds, or a `(low, high)` tuple to draw one per example.
        max_doppler: :math:`f_D` in hertz, the speed over the wavelength, or a `(low, high)` tuple.
        sample_rate: :math:`f_s` in hertz. A `frame` with a subcarrier spacing gives it.
        offset: Samples by which all paths are delayed further. A fractional delay also reaches
            samples before it: an `offset` of a few moves those into the cyclic prefix.
        returns_state: Whether to return the gains too, for a receiver with perfect CSI.
        frame: The `OFDMFrame` on whose subcarriers to give the frequency response.
        domain: `"time"` acts on samples, which with a `frame` an `OFDMModulator` must have made.
            `"frequency"` acts on the grid of the `frame`, one OFDM symbol after another.
        normalize: Whether to scale each example to the mean gain 1, over its antennas and its grid,
            or with no `frame` over the whole band. Otherwise that holds only on average.
        num_tx: Transmit antennas. With this or `num_rx`, signals have an antenna axis.
        num_rx: Receive antennas. If only one of the two is given, the other is 1.
        tx_correlation: That of each Rayleigh path across the antennas, as in `MIMOFading`.
        rx_correlation: Likewise.
        seed: Fixes the sequence of draws.
        native: Whether a C++ kernel may apply the matrices on the grid.

    Call arguments:
        x: A real or complex signal, `[..., n]`, or `[..., tx, n]` with antennas.

    Returns:
        `y`, complex `[..., n]` or `[..., rx, n]`. With `returns_state` it is `(y, state)`. With a
        `frame`, `"h"` is the frequency response in each OFDM symbol, `[..., rows * subcarriers]` or
        `[..., rx, tx, rows * subcarriers]`. On time samples that is a mean over the symbol, and
        there are also `"path_gains"`, `[..., paths, n]` or `[..., rx, tx, paths, n]`, and
        `"path_delays"` in samples, `[..., paths]`.

    Example:
        >>> frame = e2e.OFDMFrame.grid(14, 48, subcarrier_spacing=30e3)
        >>> settings = {"frame": frame, "domain": "frequency", "normalize": True}
        >>> channel = e2e.TDL("C", delay_spread=300e-9, max_doppler=(0, 400), **settings)
        >>> np.mean(np.abs(channel(np.ones((3, 672)))) ** 2, 1).round(3)
        array([1., 1., 1.], dtype=float32)
    """

    _added = (
        "domain",
        "normalize",
        "num_tx",
        "num_rx",
        "tx_correlation",
        "rx_correlation",
        "native",
    )

    def __init__(
        self,
        profile: str | ArrayLike,
        *,
        delay_spread: checks.Range,
        max_doppler: checks.Range,
        sample_rate: float | None = None,
        offset: float = 0.0,
        returns_state: bool = False,
        frame: OFDMFrame | None = None,
        domain: str = "time",
        normalize: bool = False,
        num_tx: int | None = None,
        num_rx: int | None = None,
        tx_correlation: ArrayLike = 0.0,
        rx_correlation: ArrayLike = 0.0,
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
        self.profile = checked_profile(profile)
        self.sample_rate = (
            None if sample_rate is None else checks.positive("sample_rate", sample_rate)
        )
        rate = self._rate(frame)
        # Beyond the subcarrier spacing, the grid's model is far from true.
        fastest = rate / frame.fft_size if frame and domain == "frequency" else rate / 2
        try:
            self.delay_spread = checks.number_or_range(
                "delay_spread", delay_spread, 0, _LONGEST_DELAY_SPREAD
            )
            self.max_doppler = checks.number_or_range("max_doppler", max_doppler, 0, fastest)
        except ValueError as error:
            raise ValueError(f"{error} The units are seconds and hertz.") from None
        self.offset = checks.number("offset", offset, low=0)
        self.normalize = checks.flag("normalize", normalize)
        self.num_tx = None if num_tx is None else checks.integer("num_tx", num_tx)
        self.num_rx = None if num_rx is None else checks.integer("num_rx", num_rx)
        rx, tx = self._antennas or (1, 1)
        self.tx_correlation = checked_correlation("tx_correlation", tx_correlation, tx)
        self.rx_correlation = checked_correlation("rx_correlation", rx_correlation, rx)

    @property
    def paths(self) -> tuple[np.ndarray, np.ndarray]:
        """Each path's delay in units of `delay_spread`, and its mean power. These sum to 1."""
        return paths_of(self.profile)

    def time_covariance(self, frame: OFDMFrame | None = None) -> np.ndarray:
        r""":math:`\mathbb{E}[h_i h_j^*]` of one subcarrier, `[num_rows, num_rows]`.

        It is the mean over a drawn Doppler shift, and leaves out `normalize`.

        Args:
            frame: By default the channel's own.
        """
        frame = self._some_frame(frame)
        lags = (frame.window_starts - frame.window_starts[0]) / self._rate(frame)
        direct = self.paths[1][0] * self._has_line_of_sight
        by_lag = (1 - direct) * jakes_correlation(lags, self.max_doppler)
        by_lag = by_lag + direct * mean_phasor(LINE_OF_SIGHT_DOPPLER * lags, self.max_doppler)
        return scipy.linalg.toeplitz(by_lag)

    def frequency_covariance(self, frame: OFDMFrame | None = None) -> np.ndarray:
        r""":math:`\mathbb{E}[h_i h_j^*]` within one OFDM symbol, `[subcarriers, subcarriers]`.

        It is the mean over a drawn delay spread, and leaves out `normalize`.

        Args:
            frame: By default the channel's own.
        """
        frame = self._some_frame(frame)
        (delays, powers), used = self.paths, frame.frequencies - frame.frequencies[0]
        cycles = -np.arange(used[-1] + 1) / frame.fft_size  # For each sample of delay.
        by_path = mean_phasor(np.outer(cycles, delays) * self._rate(frame), self.delay_spread)
        by_lag = by_path @ powers * mean_phasor(cycles, self.offset)
        return scipy.linalg.toeplitz(by_lag)[np.ix_(used, used)]

    def call(self, x: tf.Tensor) -> tf.Tensor | WithSideValues:
        x = as_complex(self._signal(x))
        if self._antennas:
            on_antennas(x, self._antennas[1])
        if self.domain == "frequency":  # A wrong length is named with the shape that was given.
            self._rows(x)
        elif self.frame is not None and (self.returns_state or self.normalize):
            fft_windows(self.frame, x)
        # Inside, there are always antennas: `x` is [..., tx, n].
        x = x if self._antennas else x[..., tf.newaxis, :]
        spread = self._draw(self.delay_spread, x) * self._rate(self.frame)
        delays = spread * self.paths[0] + self.offset
        y, state = (self._on_samples if self.domain == "time" else self._on_grid)(x, delays)
        if not self._antennas:
            y, state = without_antennas(y, state)
        return (y, state) if self.returns_state else y

    def _on_grid(self, x: tf.Tensor, delays: tf.Tensor) -> WithSideValues:
        frame = self._some_frame()
        rows, period = self._rows(x), frame.fft_size + frame.prefix
        extra = (frame.first_prefix or frame.prefix) - frame.prefix

        def start(row: Any) -> Any:
            samples = row * period + row // frame.num_rows * extra
            return tf.cast(samples, tf.float64) if tf.is_tensor(samples) else samples

        fastest = 2 * math.pi * float(np.max(self.max_doppler)) / self._rate(frame)
        count = sinusoids_needed(fastest * abs(start(rows - 1)))
        amplitudes, waves = self._sinusoids(x, start(tf.range(rows)), count, random_angles=False)
        # There are fewer sinusoids than symbols or paths, so the paths are summed first.
        responses = path_responses(delays, frame, x.dtype)
        equation = "...rtpk,...pf->...rtkf" if responses.shape.rank > 2 else "...pk,pf->...kf"
        spectra = tf.einsum(equation, amplitudes, responses)
        h = merge_last(tf.matmul(for_all_antennas(waves), spectra, transpose_a=True))
        if self.normalize:
            h = scaled(h, _inverse_rms(_mean_gain(h)))
        return matrix_product(h, x, self.native), {"h": h}

    def _on_samples(self, x: tf.Tensor, delays: tf.Tensor) -> WithSideValues:
        moves = bool(np.any(self.max_doppler))
        count, time = (_SINUSOIDS, sample_indices(x)) if moves else (1, tf.zeros([1], tf.float64))
        amplitudes, waves = self._sinusoids(x, time, count, random_angles=True)
        gains = amplitudes @ for_all_antennas(waves)  # [..., rx, tx, paths, n or 1]
        *leading, _, n = shape_of(x)
        every_sample, state = [*shape_of(gains)[:-1], n], {}
        if self.frame is not None and (self.returns_state or self.normalize):
            # The diagonal of each OFDM symbol's channel matrix. The rest of that is interference.
            means = tf.reduce_mean(
                fft_windows(self.frame, tf.broadcast_to(gains, every_sample)), -1
            )
            responses = for_all_antennas(path_responses(delays, self.frame, x.dtype))
            state["h"] = merge_last(tf.matmul(means, responses, transpose_a=True))
        if self.normalize:
            scale = _inverse_rms(_mean_gain(state["h"]) if state else _gain_in_band(gains, delays))
            gains = scaled(gains, scale[..., tf.newaxis])
            state = {name: scaled(h, scale) for name, h in state.items()}
        echoes = delayed(x[..., tf.newaxis, :], delays[..., tf.newaxis, :, tf.newaxis])
        y = tf.reduce_sum(gains * echoes[..., tf.newaxis, :, :, :], [-3, -2])
        y = tf.ensure_shape(y, [*x.shape[:-2], gains.shape[-4], x.shape[-1]])
        if self.returns_state:
            state["path_gains"] = tf.broadcast_to(gains, every_sample)
            delays = tf.cast(delays, self.compute_dtype)
            state["path_delays"] = tf.broadcast_to(delays, [*leading, gains.shape[-2]])
        return y, state

    def _sinusoids(
        self, x: tf.Tensor, time: tf.Tensor, count: Any, random_angles: bool
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """Amplitudes `[..., rx, tx, paths, k]` and waves `[..., k, times]`: the gains' factors."""
        leading, powers, one = shape_of(x)[:-2], self.paths[1], tf.ones([], x.dtype)
        phase = 2 * math.pi * self._draw(self.max_doppler, x) / self._rate(self.frame) * time
        cosines = arrival_cosines(count, self._draw((0.0, 1.0), x) if random_angles else 0.5)
        shape = [*leading, *(self._antennas or (1, 1)), len(powers), count]
        white = white_noise(merge_last(tf.zeros(shape, x.dtype)), self.seed_generator)
        white = tf.reshape(correlated(white, self.tx_correlation, self.rx_correlation), shape)
        direct = np.eye(len(powers), 1) * powers[0] * self._has_line_of_sight
        deviations = tf.sqrt((powers[:, None] - direct) / tf.cast(count, tf.float64))
        amplitudes = scaled(white, tf.cast(deviations, self.compute_dtype))
        if self._has_line_of_sight:
            angle = 2 * math.pi * for_all_antennas(self._draw((0.0, 1.0), x)[..., tf.newaxis])
            ray = rotate(tf.constant(np.sqrt(direct), x.dtype), angle)
            amplitudes = tf.concat([amplitudes, tf.broadcast_to(ray, [*shape[:-1], 1])], -1)
            cosines = tf.concat([cosines, LINE_OF_SIGHT_DOPPLER + 0 * cosines[..., :1]], -1)
        return amplitudes, rotate(one, cosines[..., tf.newaxis] * phase[..., tf.newaxis, :])

    def _draw(self, value: checks.Range, x: tf.Tensor) -> tf.Tensor:
        """A float64 scalar, or `[..., 1]` from a range: one draw for all antennas of an example."""
        return draw_range(value, [*shape_of(x)[:-2], 1], self.seed_generator, "float64")

    @property
    def _antennas(self) -> tuple[int, int] | None:
        """`(rx, tx)`, if signals have an antenna axis."""
        return (self.num_rx or 1, self.num_tx or 1) if self.num_rx or self.num_tx else None

    @property
    def _has_line_of_sight(self) -> bool:
        return isinstance(self.profile, str) and self.profile in WITH_LINE_OF_SIGHT

    def _rate(self, frame: OFDMFrame | None) -> float:
        """The sample rate, on which the channel and `frame` must agree."""
        if frame is None or frame.subcarrier_spacing is None:
            if self.sample_rate is None:
                raise ValueError(
                    "`TDL` needs a `sample_rate`, or a `frame` with a `subcarrier_spacing`."
                )
            return self.sample_rate
        if not math.isclose(self.sample_rate or frame.sample_rate, frame.sample_rate, rel_tol=1e-6):
            raise ValueError(
                f"`sample_rate` must be the frame's {frame.sample_rate:g} Hz or be left out, got "
                f"{self.sample_rate:g}."
            )
        return frame.sample_rate


def _inverse_rms(power: tf.Tensor) -> tf.Tensor:
    """What brings each example's `power` `[..., rx, tx, n]` to the mean 1."""
    return tf.math.rsqrt(tf.reduce_mean(power, [-3, -2, -1], keepdims=True))


def _mean_gain(h: tf.Tensor) -> tf.Tensor:
    """The mean of |h|², `[..., 1]`. As a matrix product it takes a single pass."""
    row = h[..., tf.newaxis, :]
    total = tf.math.real(tf.matmul(row, row, adjoint_b=True))[..., 0]
    return total / tf.cast(shape_of(h)[-1], total.dtype)


def _gain_in_band(gains: tf.Tensor, delays: tf.Tensor) -> tf.Tensor:
    """The mean of |h|² over all frequencies, `[..., rx, tx, n]`. Paths that are close interfere."""
    apart = delays[..., tf.newaxis] - delays[..., tf.newaxis, :]
    overlaps = for_all_antennas(tf.cast(tf.experimental.numpy.sinc(apart), gains.dtype.real_dtype))
    return tf.math.real(tf.reduce_sum(tf.math.conj(gains) * (as_complex(overlaps) @ gains), -2))
