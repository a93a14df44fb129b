"""Least-squares estimates on the pilots, interpolated over the grid."""

from typing import Any

import numpy as np
import tensorflow as tf

from ...core import checks
from ...core.layer import register
from ...core.tensors import energy
from ...core.types import NoiseVariance
from ...waveforms.ofdm import OFDMFrame, PilotInserter
from ...waveforms.ofdm.pilots import require_pilots
from .base import GridEstimator, at


@register
class LSEstimator(GridEstimator):
    r"""Least-squares channel estimation on the pilots, and interpolation between them.

    .. math:: \hat h_i = \sum_{p \text{ pilot}} w_{i,p} \frac{y_p}{x_p}, \qquad
              \sigma_i^2 = \sum_p w_{i,p}^2 \frac{N_0}{|x_p|^2}

    It needs no model of the channel. So the error variance :math:`\sigma^2` counts only the noise,
    and not how far the channel departs from the interpolation.

    Args:
        frame: An `OFDMFrame` with pilots for each transmit antenna.
        interpolation: `"linear"` goes along frequency in each OFDM symbol with pilots, and then
            along time. Beyond the outermost pilots it extrapolates. `"nearest"` takes the pilot
            that is the fewest OFDM symbols plus subcarriers away.
        pilots: The transmitter's `PilotInserter`, if its pilots are trained.
        no: The noise variance for calls that give none.

    Call arguments:
        y: The received grid, `[..., num_rows * subcarriers]`. If the frame has transmit antennas,
            the axis before the last holds the receive antennas.
        no: The noise variance. A number, or one value per example, antenna or element.

    Returns:
        `(data, side values)`, without the pilots. `"h"` and `"h_variance"` are `[..., num_data]`,
        or `[..., rx, tx, num_data]`. `"no"` has the shape of `data`, and is :math:`N_0` plus the
        error variances of all transmit antennas.

    Example:
        >>> frame = e2e.OFDMFrame.grid(3, 1, pilot_symbols=[0, 2])
        >>> y = e2e.PilotInserter(frame)([1.0]) * [2, 3, 4]
        >>> data, found = e2e.LSEstimator(frame)(y, 0.1)
        >>> abs(found["h"].numpy()).round(3), found["no"].numpy().round(3)
        (array([3.], dtype=float32), array([0.15], dtype=float32))
    """

    def __init__(
        self,
        frame: OFDMFrame,
        interpolation: str = "linear",
        *,
        pilots: PilotInserter | None = None,
        no: NoiseVariance | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(frame, pilots=pilots, no=no, **kwargs)
        require_pilots(self.frame, "`LSEstimator`")
        self.interpolation = checks.choice("interpolation", interpolation, _INTERPOLATIONS)

    def _gains(
        self, y: tf.Tensor, no: tf.Tensor, places: np.ndarray, **more: Any
    ) -> tuple[tf.Tensor, tf.Tensor]:
        frame = self.frame
        masks = frame.is_pilot.reshape(-1, frame.num_rows, frame.num_subcarriers)
        known = tf.reshape(self._known_symbols(), [len(masks), -1])
        gains, variances = [], []
        for mask, sent in zip(masks, tf.unstack(known), strict=True):
            sources, weights = _INTERPOLATIONS[self.interpolation](mask, frame.frequencies)
            terms = [
                (source, self._constant(weight) / tf.gather(sent, source))
                for source, weight in zip(sources[:, places], weights[:, places], strict=True)
                if weight.any()
            ]
            gains.append(sum(factor * tf.gather(y, source, axis=-1) for source, factor in terms))
            variances.append(sum(energy(factor) * at(no, source) for source, factor in terms))
        return tf.stack(gains, -2), tf.stack(variances, -2)


def _neighbours(known: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The two of `known` on whose line each of `wanted` lies, and their weights: `[2, wanted]`."""
    if len(known) == 1:
        return np.zeros((2, len(wanted)), int), np.outer([1.0, 0.0], np.ones(len(wanted)))
    right = np.clip(np.searchsorted(known, wanted), 1, len(known) - 1)
    share = (wanted - known[right - 1]) / (known[right] - known[right - 1])
    return np.stack([right - 1, right]), np.stack([1 - share, share])


def _along_frequency(mask: np.ndarray, frequencies: np.ndarray) -> tuple[np.ndarray, ...]:
    """The rows with pilots, and in them the neighbours' columns and weights `[rows, 2, width]`."""
    rows, columns, weights = np.flatnonzero(mask.any(1)), [], []
    for row in rows:
        which, weight = _neighbours(frequencies[mask[row]], frequencies)
        columns.append(np.flatnonzero(mask[row])[which])
        weights.append(weight)
    return rows, np.array(columns), np.array(weights)


def _linear(mask: np.ndarray, frequencies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The places of each element's four pilots, and their weights: `[4, elements]`."""
    rows, columns, weights = _along_frequency(mask, frequencies)
    which, in_time = _neighbours(rows, np.arange(len(mask)))
    places = (rows[:, None, None] * mask.shape[1] + columns)[which]
    weights = in_time[..., None, None] * weights[which]
    return places.swapaxes(1, 2).reshape(4, -1), weights.swapaxes(1, 2).reshape(4, -1)


def _nearest(mask: np.ndarray, frequencies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The place of each element's nearest pilot, the first of equals, and ones: `[1, elements]`."""
    rows, columns, _ = _along_frequency(mask, frequencies)
    in_time = np.abs(np.subtract.outer(np.arange(len(mask)), rows))
    distances = in_time[..., None, None] + np.abs(frequencies[columns] - frequencies)
    best = distances.reshape(len(mask), -1, mask.shape[1]).argmin(1)
    places = (rows[:, None, None] * mask.shape[1] + columns).reshape(-1, mask.shape[1])
    return np.take_along_axis(places, best, 0).reshape(1, -1), np.ones((1, mask.size))


_INTERPOLATIONS = {"linear": _linear, "nearest": _nearest}
