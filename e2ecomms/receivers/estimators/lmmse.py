"""The two-dimensional Wiener filter on the pilots."""

from typing import Any

import numpy as np
import tensorflow as tf

from ...core.layer import register
from ...core.tensors import energy, scaled
from ...core.types import NoiseVariance
from ...waveforms.ofdm import OFDMFrame, PilotInserter
from ...waveforms.ofdm.pilots import require_pilots
from .base import GridEstimator
from .basis import Basis, times
from .covariance import ChannelCovariance, fitting_covariance

# Components that are 80 dB down are left out, which also keeps `no=0` finite in float32.
_TOLERANCE = 1e-8


@register
class LMMSEEstimator(GridEstimator):
    r"""Linear minimum mean square error channel estimation, over time and frequency together.

    .. math:: \hat h = W X_p^{-1} y_p, \qquad \sigma^2 = \operatorname{diag}(R - W R_{ph}), \qquad
              W = R_{hp} \big(R_{pp} + N_0 |X_p|^{-2}\big)^{-1}

    :math:`R` is the channel's covariance, and :math:`X_p` holds the pilots. One decomposition ahead
    of time serves every :math:`N_0`, so an example costs three matrix products. Trained pilots and
    a `no` for each element cost a small inverse too. Each pair of antennas is estimated by itself.

    Args:
        frame: An `OFDMFrame` with pilots for each transmit antenna.
        covariance: A `ChannelCovariance`.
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
        >>> frame = e2e.OFDMFrame.grid(2, 3, pilot_symbols=[0])
        >>> flat = e2e.ChannelCovariance(np.ones((2, 2)), np.ones((3, 3)))
        >>> data, found = e2e.LMMSEEstimator(frame, flat)(e2e.PilotInserter(frame)(np.ones(3)), 1.0)
        >>> found["h"].numpy().real.round(3), found["h_variance"].numpy().round(3)
        (array([0.75, 0.75, 0.75], dtype=float32), array([0.25, 0.25, 0.25], dtype=float32))
    """

    def __init__(
        self,
        frame: OFDMFrame,
        covariance: ChannelCovariance,
        *,
        pilots: PilotInserter | None = None,
        no: NoiseVariance | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(frame, pilots=pilots, no=no, **kwargs)
        require_pilots(self.frame, "`LMMSEEstimator`")
        self.covariance = fitting_covariance(covariance, self.frame)
        self._basis = Basis(self.covariance, _TOLERANCE)
        sent = (self.frame.known_symbols * self.frame.is_pilot).reshape(-1, self.frame.num_elements)
        self._filters = tuple(_WienerFilter(self._basis, one) for one in sent)

    def _gains(
        self, y: tf.Tensor, no: tf.Tensor, places: np.ndarray, **more: Any
    ) -> tuple[tf.Tensor, tf.Tensor]:
        no = tf.maximum(no, self._basis.floor)
        if no.shape[-1] == 1 and not (self.pilots is not None and self.pilots.trainable_pilots):
            gains, variances = zip(*(one(y, no, places) for one in self._filters), strict=True)
            return tf.stack(gains, -2), tf.stack(variances, -2)
        sent = self._known_symbols() * self._constant(self.frame.is_pilot.astype(float))
        sent = tf.cast(tf.reshape(sent, [-1, self.frame.num_elements]), tf.complex128)
        weight = 1 / tf.cast(no, tf.float64)[..., tf.newaxis, :]
        matched = tf.math.conj(sent) * tf.cast(y, tf.complex128)[..., tf.newaxis, :]
        h, variance = self._basis.posterior(energy(sent) * weight, scaled(matched, weight))
        h, variance = (tf.gather(one, places, axis=-1) for one in (h, variance))
        return tf.cast(h, y.dtype), tf.cast(variance, no.dtype)


class _WienerFilter:
    r"""For one antenna's pilots, with :math:`X_p B_p = U S V^H`.

    .. math:: \hat h = B V \frac{S}{S^2 + N_0} U^H y_p, \qquad
              \sigma^2 = |B V|^2 \frac{N_0}{S^2 + N_0}
    """

    def __init__(self, basis: Basis, sent: np.ndarray) -> None:
        self.basis, self.pilot_places = basis, np.flatnonzero(sent)
        seen = sent[self.pilot_places, None] * basis.rows(self.pilot_places)
        # With few pilots, V also has to span what they do not show.
        self.u, self.s, v_adjoint = np.linalg.svd(seen, full_matrices=len(seen) < seen.shape[1])
        self.v = v_adjoint.conj().T

    def __call__(
        self, y: tf.Tensor, no: tf.Tensor, places: np.ndarray
    ) -> tuple[tf.Tensor, tf.Tensor]:
        seen, unseen = np.split(self.basis.rows(places) @ self.v, [len(self.s)], 1)
        s = tf.constant(self.s, no.dtype)
        components = times(tf.gather(y, self.pilot_places, axis=-1), self.u.conj())
        h = times(scaled(components, s / (s * s + no)), seen.T)
        variance = times(no / (s * s + no), np.abs(seen.T) ** 2)
        return h, variance + tf.constant(np.sum(np.abs(unseen) ** 2, 1), no.dtype)
