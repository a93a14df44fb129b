"""Channel and noise estimation from the pilots of an OFDM frame."""

from typing import Any

import keras
import numpy as np
import tensorflow as tf

from ..core import checks
from ..core.layer import register
from ..core.tensors import as_rows, energy, from_rows, phasor, shape_of, split_last
from ..core.types import WithSideValues
from ..waveforms.ofdm import OFDMFrame, PilotInserter
from ..waveforms.ofdm.pilots import PilotReader, require_pilots

# The noise variances for which a comb's filters are made. A phase needs only a coarse estimate.
_DESIGN_NO, _DESIGN_NO_FOR_PHASE = 1e-3, 0.1
# Pilots resolve the delays if, but for the noise, they leave less than this share of the channel.
_LARGEST_ALIASING = 0.02


def _paths(frame: OFDMFrame, max_delay: float) -> np.ndarray:
    """The frequency responses `[subcarriers, paths]` of delays up to that, fractional or not."""
    delays = np.arange(-1, max_delay + 1.1, 0.25)
    return np.exp(-2j * np.pi * np.outer(frame.frequencies, delays) / frame.fft_size)


def _smoother(paths: np.ndarray) -> np.ndarray:
    """Projects a frequency response onto those of `paths`."""
    basis, strengths, _ = np.linalg.svd(paths, full_matrices=False)
    basis = basis[:, strengths > 1e-3 * strengths[0]]
    return basis @ basis.conj().T


def _wiener(paths: np.ndarray, columns: np.ndarray, no: float) -> np.ndarray:
    """From pilots on these subcarriers to all, `[subcarriers, pilots]`, for equal paths."""
    seen = paths[columns]
    gram = seen.conj().T @ seen + no * paths.shape[1] * np.eye(paths.shape[1])
    return paths @ np.linalg.solve(gram, seen.conj().T)


def _resolves(paths: np.ndarray, columns: np.ndarray) -> bool:
    missed = paths - _wiener(paths, columns, _DESIGN_NO) @ paths[columns]
    return bool(np.mean(np.abs(missed) ** 2) < _LARGEST_ALIASING)


@register
class ChannelEstimator(PilotReader):
    r"""Pilot-aided estimation of the channel and the noise variance on each subcarrier.

    .. math:: Y_{t,k} = h_k \, e^{j \varphi_t} X_{t,k} + W_{t,k}, \qquad
              \hat N_{0,k} \propto \sum_{t \text{ pilot}}
              \big| Y_{t,k} - \hat h_k \, e^{j \hat\varphi_t} X_{t,k} \big|^2

    The channel is taken to be quasi-static and to fit within the cyclic prefix, but for a common
    phase error :math:`\varphi_t`. That may change by less than π from pilot to pilot, and is
    interpolated. The least-squares estimate is smoothed by projection onto delays within the
    prefix. The noise variance comes from the pilots' error vector magnitude (EVM), so it includes
    distortion, and it is raised by the estimation error of :math:`\hat h`. Empirical Bayes shrinks
    each subcarrier's variance towards their mean.

    That takes two or more whole symbols of pilots. On any other mask a Wiener filter for those
    delays interpolates, and all subcarriers share one estimate of the noise.

    It is told neither `no` nor a model, which suits a radio. In a `Link` the estimated `no`
    replaces the link's own. For a channel that moves, use `LMMSEEstimator`.

    Args:
        frame: An `OFDMFrame` with pilots for each transmit antenna.
        max_delay: The channel's longest delay in samples. By default the cyclic prefix.
        pilots: The transmitter's `PilotInserter`, if its pilots are trained.

    Call arguments:
        y: The received resource grid, `[..., num_rows * subcarriers]`. If the frame has transmit
            antennas, the axis before the last holds the receive antennas.

    Returns:
        `(data, {"h": h, "no": no})`, each `[..., num_data]`, but `h` is `[..., rx, tx, num_data]`
        with antennas. The pilots are removed.

    Example:
        >>> frame = e2e.OFDMFrame(100)
        >>> data, found = e2e.ChannelEstimator(frame)(2j * e2e.PilotInserter(frame)(np.ones(100)))
        >>> np.allclose(found["h"], 2j, atol=0.01)
        True
    """

    side_values = "move"
    _added = ("max_delay", "pilots")

    def __init__(
        self,
        frame: OFDMFrame | None = None,
        *,
        max_delay: float | None = None,
        pilots: PilotInserter | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(frame, pilots=pilots, **kwargs)
        require_pilots(self.frame, "`ChannelEstimator`")
        if max_delay is not None:
            max_delay = checks.number("max_delay", max_delay, 0, self.frame.fft_size)
        self.max_delay = max_delay

    def call(self, y: tf.Tensor) -> WithSideValues:
        frame, y = self.frame, self._grid(y)
        paths = _paths(frame, frame.prefix if self.max_delay is None else self.max_delay)
        rows, is_trained = frame.pilot_rows, self.pilots and self.pilots.trainable_pilots
        is_plain = not (frame.num_tx or is_trained) and frame.pilot_values is None
        is_block = is_plain and len(rows) > 1 and frame.is_pilot[rows].all()
        h, no = (self._from_blocks if is_block else self._from_any_mask)(as_rows(y), paths)
        h = tf.reshape(h, [*shape_of(y)[:-1], *frame.is_pilot.shape[:-2], frame.num_data])
        return tf.gather(y, frame.data_places, axis=-1), {"h": h, "no": from_rows(no, y)}

    def _from_blocks(self, y: tf.Tensor, paths: np.ndarray) -> tuple[tf.Tensor, tf.Tensor]:
        frame = self.frame
        width, pilot_rows, places = frame.num_subcarriers, frame.pilot_rows, frame.data_places
        pilots = tf.gather(split_last(y, width), pilot_rows, axis=1)
        least_squares = pilots * self._constant(frame.known_symbols[pilot_rows].conj())

        smoother = _smoother(paths)
        smooth = tf.einsum("bpk,lk->bpl", least_squares, self._constant(smoother))
        phase = _common_phase(tf.stop_gradient(smooth))
        h = tf.reduce_mean(smooth * phasor(-phase)[..., None], 1)
        error = energy(least_squares * phasor(-phase)[..., None] - h[:, None])

        # Fitting hides part of the noise from the pilots, and adds as much to the data.
        count, leverage = len(pilot_rows), smoother.diagonal().real
        fitted = (leverage + (count - 1) / (2 * width)).astype(self.compute_dtype)
        no = _shrink(tf.reduce_sum(error, 1) / (count - fitted), count - float(fitted.mean()))
        no *= 1 + fitted / count

        h = self._on_data(h, phase, pilot_rows)
        return h, tf.gather(no, places % width, axis=1)

    def _from_any_mask(self, y: tf.Tensor, paths: np.ndarray) -> tuple[tf.Tensor, tf.Tensor]:
        frame, width = self.frame, self.frame.num_subcarriers
        masks = frame.is_pilot.reshape(-1, frame.num_elements)
        known = tf.unstack(tf.reshape(self._known_symbols(), masks.shape))
        # The residual's expected energy and the estimates' variance, both for `no` = 1.
        gains, residual, expected, variance = [], 0.0, 0.0, 0.0
        for places, grid in zip(map(np.flatnonzero, masks), known, strict=True):
            (rows, which), columns = np.unique(places // width, return_inverse=True), places % width
            wiener = _wiener(paths, columns, _DESIGN_NO)
            left = np.sum(np.abs(np.eye(len(places)) - wiener[columns]) ** 2, 0)
            tracks = all(_resolves(paths, columns[which == row]) for row in range(len(rows)))
            in_phases = tracks * (len(rows) - 1) / (2 * len(places))
            if not _resolves(paths, columns) or np.sum(left - in_phases) < 1:
                raise ValueError(
                    f"`ChannelEstimator` cannot tell the channel from the noise with {len(places)} "
                    f"pilots on {len(set(columns))} subcarriers. Give the frame more, set a "
                    "shorter `max_delay` than its prefix, or use `LMMSEEstimator`."
                )
            sent = tf.gather(grid, places)
            least_squares, noise = tf.gather(y, places, axis=1) / sent, 1 / energy(sent)
            phase = tf.zeros([shape_of(y)[0], len(rows)], self.compute_dtype)
            if tracks:
                by_row = np.zeros((len(places), len(rows), width), complex)
                for row in range(len(rows)):
                    own = which == row
                    by_row[own, row] = _wiener(paths, columns[own], _DESIGN_NO_FOR_PHASE).T
                coarse = tf.tensordot(tf.stop_gradient(least_squares), self._constant(by_row), 1)
                phase = _common_phase(coarse)
            least_squares *= tf.gather(phasor(-phase), which, axis=1)
            h = least_squares @ self._constant(wiener.T)
            gains.append(self._on_data(h, phase, rows))
            residual += tf.reduce_sum(energy(least_squares - tf.gather(h, columns, axis=1)), 1)
            expected += tf.reduce_sum(noise * (left - in_phases))
            variance += tf.reduce_sum(noise * (np.abs(wiener) ** 2 + in_phases / len(places)), 1)
        growth = 1 + tf.gather(variance, frame.data_places % width)
        return tf.stack(gains, 1), tf.expand_dims(residual / expected, 1) * growth

    def _on_data(self, h: tf.Tensor, phase: tf.Tensor, rows: np.ndarray) -> tf.Tensor:
        """The gain of each data element, from each subcarrier's and the phases of these rows."""
        symbols, subcarriers = np.divmod(self.frame.data_places, self.frame.num_subcarriers)
        between = [
            np.interp(np.arange(self.frame.num_rows), rows, one) for one in np.eye(len(rows))
        ]
        rotation = phasor(phase @ tf.constant(np.array(between), phase.dtype))
        return tf.gather(h, subcarriers, axis=1) * tf.gather(rotation, symbols, axis=1)

    def move_side_value(self, value: tf.Tensor) -> tf.Tensor:
        return keras.ops.take(value, self.frame.data_places, axis=-1)


def _common_phase(gains: tf.Tensor) -> tf.Tensor:
    """The unwrapped common phase error `[rows, pilots]` of the gains `[rows, pilots, width]`."""
    steps = tf.math.angle(tf.reduce_sum(gains[:, 1:] * tf.math.conj(gains[:, :-1]), -1))
    coarse = tf.cumsum(tf.pad(steps, [[0, 0], [1, 0]]), 1)
    coarse = tf.ensure_shape(coarse, gains.shape[:-1])
    # Errors of the steps add up, so measure each pilot again, against the mean of all.
    aligned = gains * phasor(-coarse)[..., None]
    mean = tf.reduce_mean(aligned, 1, keepdims=True)
    return coarse + tf.math.angle(tf.reduce_sum(aligned * tf.math.conj(mean), -1))


def _shrink(variances: tf.Tensor, samples: float) -> tf.Tensor:
    """Empirical Bayes on estimates `[rows, width]`, each from `samples` complex Gaussians."""
    mean = tf.reduce_mean(variances, -1, keepdims=True)
    relative = tf.stop_gradient(tf.math.divide_no_nan(variances, mean))
    sampling_variance = tf.reduce_mean(relative**2, -1, keepdims=True) / (samples + 1)
    spread = tf.reduce_mean((relative - 1) ** 2, -1, keepdims=True)
    weight = tf.math.divide_no_nan(tf.nn.relu(spread - sampling_variance), spread)
    return mean + weight * (variances - mean)
