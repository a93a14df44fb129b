"""Channel and noise estimation from the pilots of an OFDM frame."""

import keras
import numpy as np
import tensorflow as tf

from ..core.layer import register
from ..core.tensors import as_rows, energy, from_rows, phasor, split_last
from ..core.types import WithSideValues
from ..waveforms.ofdm.frame import FrameLayer, OFDMFrame


def _smoother(frame: OFDMFrame) -> np.ndarray:
    """Projects a frequency response onto those of paths within the prefix, fractional or not."""
    delays = np.arange(-1, frame.prefix + 1.1, 0.25)
    paths = np.exp(-2j * np.pi * np.outer(frame.frequencies, delays) / frame.fft_size)
    basis, strengths, _ = np.linalg.svd(paths, full_matrices=False)
    basis = basis[:, strengths > 1e-3 * strengths[0]]
    return basis @ basis.conj().T


@register
class ChannelEstimator(FrameLayer):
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

    In a `Link` the estimated `no` replaces the link's own, and both reach an `LMMSEEqualizer`.

    Args:
        frame: An `OFDMFrame`.

    Call arguments:
        y: The received resource grid, `[..., num_rows * subcarriers]`.

    Returns:
        `(data, {"h": h, "no": no})`, each `[..., num_data]`. The pilots are removed.

    Example:
        >>> frame = e2e.OFDMFrame(100)
        >>> data, found = e2e.ChannelEstimator(frame)(2j * e2e.PilotInserter(frame)(np.ones(100)))
        >>> np.allclose(found["h"], 2j, atol=0.01)
        True
    """

    side_values = "move"

    def call(self, y: tf.Tensor) -> WithSideValues:
        frame = self.frame
        if frame.num_tx or len(frame.pilot_rows) < 2 or not frame.is_pilot[frame.pilot_rows].all():
            raise ValueError("`ChannelEstimator` needs pilots that fill two or more OFDM symbols.")
        width, pilot_rows, places = len(frame.frequencies), frame.pilot_rows, frame.data_places
        y = self._samples("y", y, length=frame.num_rows * width)
        pilots = tf.gather(split_last(as_rows(y), width), pilot_rows, axis=1)
        least_squares = pilots * self._constant(frame.known_symbols[pilot_rows].conj())

        smoother = _smoother(frame)
        smooth = tf.einsum("bpk,lk->bpl", least_squares, self._constant(smoother))
        phase = _common_phase(tf.stop_gradient(smooth))
        h = tf.reduce_mean(smooth * phasor(-phase)[..., None], 1)
        error = energy(least_squares * phasor(-phase)[..., None] - h[:, None])

        # Fitting hides part of the noise from the pilots, and adds as much to the data.
        count, leverage = len(pilot_rows), smoother.diagonal().real
        fitted = (leverage + (count - 1) / (2 * width)).astype(self.compute_dtype)
        no = _shrink(tf.reduce_sum(error, 1) / (count - fitted), count - float(fitted.mean()))
        no *= 1 + fitted / count

        between = [np.interp(np.arange(frame.num_rows), pilot_rows, one) for one in np.eye(count)]
        rotation = phasor(phase @ tf.constant(np.array(between), phase.dtype))
        h = tf.gather(h, places % width, axis=1) * tf.gather(rotation, places // width, axis=1)
        no = tf.gather(no, places % width, axis=1)
        return tf.gather(y, places, axis=-1), {"h": from_rows(h, y), "no": from_rows(no, y)}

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
