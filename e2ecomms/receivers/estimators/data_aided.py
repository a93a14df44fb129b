"""Channel estimation from the data as well as the pilots, by expectation propagation."""

from typing import Any

import numpy as np
import tensorflow as tf

from ...core import checks
from ...core.layer import register
from ...core.routing import run_as_declared
from ...core.side_values import SideValues
from ...core.tensors import energy, scaled, shape_of
from ...core.types import NoiseVariance, TensorLike, WithSideValues
from ...modulation import Constellation
from ...modulation.demapper import checked_prior
from ...modulation.marginals import label_priors
from ...waveforms.ofdm import OFDMFrame, PilotInserter
from ...waveforms.ofdm.pilots import require_pilots
from .base import GridEstimator
from .basis import Basis
from .covariance import ChannelCovariance, fitting_covariance

_SMALLEST_MEAN = 1e-3  # Of points that are to take the place of pilots.


@register
class DataAidedEstimator(GridEstimator):
    r"""Iterative LMMSE channel estimation, in which soft data symbols serve as further pilots.

    .. math:: P(x_i) \propto P_A(x_i) \, e^{-|y_i - \hat h_i x_i|^2 / N_i}, \qquad
              N_i = N_0 + \sigma_i^2 \, \mathbb{E}|x_i|^2

    It starts with LMMSE on the pilots and on the symbols' a-priori means. Each iteration demaps
    with the estimate so far, turns what each element then says of its gain into a Gaussian
    observation by matching moments (expectation propagation), and solves LMMSE again in the
    covariance's leading eigenvectors. :math:`\hat h_i` and :math:`\sigma_i^2` are extrinsic: they
    leave out :math:`y_i`, so that no decision confirms itself.

    In an `IDDReceiver`, before an equaliser and a demapper, it also gets the decoder's LLRs.

    Args:
        frame: An `OFDMFrame` with one transmit antenna. With `num_tx=1`, all receive antennas
            demap together. It needs no pilots if the points' mean is not 0.
        covariance: A `ChannelCovariance`.
        constellation: The `Constellation` of the data.
        iterations: How many times it demaps and estimates again.
        tolerance: Eigenvectors with less than this share of the channel's power are left out, and
            count as noise.
        pilots: The transmitter's `PilotInserter`, if its pilots are trained.
        no: The noise variance for calls that give none.

    Call arguments:
        y: The received grid, `[..., num_rows * subcarriers]`, with the receive antennas on the axis
            before the last if the frame has `num_tx=1`.
        no: The noise variance. A number, or one value per example, antenna or element.
        prior: Optional a-priori LLRs, `[..., num_data * m]`, or `[..., 1, num_data * m]`.

    Returns:
        `(data, side values)`, as `LMMSEEstimator` does.

    Example:
        >>> frame = e2e.OFDMFrame.grid(2, 5, pilot_symbols=[0], pilot_step=5)
        >>> flat = e2e.ChannelCovariance(np.ones((2, 2)), np.ones((5, 5)))
        >>> estimator = e2e.DataAidedEstimator(frame, flat, e2e.Constellation.pam(1))
        >>> data, found = estimator(e2e.PilotInserter(frame)(np.ones(9)), 0.01)
        >>> round(0.01 / float(found["h_variance"][0]))  # One pilot, and the 8 other symbols.
        9
    """

    def __init__(
        self,
        frame: OFDMFrame,
        covariance: ChannelCovariance,
        constellation: Constellation,
        iterations: int = 4,
        *,
        tolerance: float = 1e-5,
        pilots: PilotInserter | None = None,
        no: NoiseVariance | None = None,
        **kwargs: Any,
    ) -> None:
        checks.instance("constellation", constellation, Constellation)
        kwargs.setdefault("dtype", constellation.dtype_policy)
        super().__init__(frame, pilots=pilots, no=no, **kwargs)
        if (self.frame.num_tx or 1) > 1:
            raise ValueError(
                f"`DataAidedEstimator` serves one transmit antenna, got a frame with "
                f"{self.frame.num_tx}. Use `LMMSEEstimator`."
            )
        self.covariance = fitting_covariance(covariance, self.frame)
        self.constellation = constellation
        self.iterations = checks.integer("iterations", iterations, 0, 100)
        self.tolerance = checks.number("tolerance", tolerance, 1e-10, 1)
        with tf.init_scope():
            if abs(np.dot(constellation.points, constellation.probabilities)) < _SMALLEST_MEAN:
                require_pilots(self.frame, "With points whose mean is 0, `DataAidedEstimator`")

    def call(
        self, y: tf.Tensor, no: NoiseVariance | None = None, prior: TensorLike | None = None
    ) -> WithSideValues:
        return self._on_data(y, no, prior=prior)

    def estimate(
        self, y: TensorLike, no: NoiseVariance | None = None, prior: TensorLike | None = None
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """`h` and its error variance on the whole grid, pilots included. Both are extrinsic."""
        return self._on_grid(y, no, prior=prior)

    def call_with_side_values(self, y: tf.Tensor, side: SideValues) -> tf.Tensor:
        # The prior is of bits, also if there are as many of them as the grid has elements.
        of_bits = {name: side[name] for name in side.keys() & {"prior"}}
        data = run_as_declared(self, y, side)
        side.update(of_bits)
        return data

    def _gains(
        self, y: tf.Tensor, no: tf.Tensor, places: np.ndarray, **more: Any
    ) -> tuple[tf.Tensor, tf.Tensor]:
        frame, basis = self.frame, Basis(self.covariance, self.tolerance)
        leading, rx = shape_of(y)[:-1], y.shape[-2] if frame.num_tx else 1
        no = tf.broadcast_to(no + basis.floor, [*leading, no.shape[-1]])
        no = tf.reshape(no, [-1, rx, no.shape[-1]])
        grid = tf.reshape(y, [-1, rx, frame.num_elements])
        symbols = _SoftSymbols(self, self._on_elements(more["prior"], y))

        # A symbol's deviation from its mean acts as noise.
        mean, power, *_ = symbols.moments(None)
        weight = 1 / (no + basis.power * tf.nn.relu(power - energy(mean)))
        precision, shift = energy(mean) * weight, scaled(tf.math.conj(mean) * grid, weight)
        h, variance = _extrinsic(basis, precision, shift)
        for _ in range(self.iterations):
            weight = 1 / (no + variance * power)
            matched = tf.reduce_sum(scaled(tf.math.conj(h) * grid, weight), 1)
            moments = symbols.moments((matched, tf.reduce_sum(energy(h) * weight, 1)))
            h, variance = _extrinsic(basis, *_observations(grid, no, h, variance, *moments))
            power = moments[1]
        shape = [*leading, 1, len(places)]
        h, variance = (tf.reshape(tf.gather(one, places, axis=-1), shape) for one in (h, variance))
        return h, variance + basis.floor

    def _on_elements(self, prior: Any, y: tf.Tensor) -> tf.Tensor | None:
        """The a-priori LLRs as `[examples * elements, m]`, with any values on the pilots."""
        if prior is None:
            return None
        frame, m = self.frame, self.constellation.m
        leading = [*shape_of(y)[:-2], 1] if frame.num_tx else shape_of(y)[:-1]
        prior = checked_prior(prior, tf.zeros([*leading, frame.num_data], self.compute_dtype), m)
        source = np.zeros(frame.num_elements, int)
        source[frame.data_places] = np.arange(frame.num_data)
        by_symbol = tf.reshape(prior, [-1, frame.num_data, m])
        return tf.reshape(tf.gather(by_symbol, source, axis=1), [-1, m])


class _SoftSymbols:
    """The means of x, |x|², x |x|² and |x|⁴ on each element, `[examples, 1, elements]`."""

    def __init__(self, layer: DataAidedEstimator, prior: tf.Tensor | None) -> None:
        frame, dtype = layer.frame, layer.compute_dtype
        self._is_data = np.isin(np.arange(frame.num_elements), frame.data_places)
        known = tf.reshape(layer._known_symbols(), [-1])
        points = tf.cast(layer.constellation.points, known.dtype)
        self._of_known, self._of_points = _powers(known), _powers(points)
        logs = layer.constellation.log_probabilities(None, known)
        self._logs = tf.zeros([points.shape[0], 1], dtype)
        if logs is not None:
            self._logs += tf.cast(tf.transpose(logs), dtype)
        if prior is not None:
            self._logs += label_priors(prior)

    def moments(self, statistics: tuple[tf.Tensor, tf.Tensor] | None) -> tuple[tf.Tensor, ...]:
        """Given the sums of h* y / N and of |h|² / N over the antennas, or a priori."""
        metrics = self._logs
        if statistics is not None:
            matched, gain = statistics
            features = tf.stack([2 * tf.math.real(matched), 2 * tf.math.imag(matched), -gain])
            metrics += tf.matmul(self._of_points[1:4], tf.reshape(features, [3, -1]), True)
        sums = self._of_points @ tf.exp(metrics - tf.stop_gradient(tf.reduce_max(metrics, 0)))
        width = 1 if metrics.shape[1] == 1 else len(self._is_data)  # With no prior, all are alike.
        means = tf.reshape(sums[1:] / sums[:1], [6, -1, 1, width])
        means = tf.where(self._is_data, means, self._of_known[1:, tf.newaxis, tf.newaxis])
        re, im, second, third_re, third_im, fourth = tf.unstack(means)
        return tf.complex(re, im), second, tf.complex(third_re, third_im), fourth


def _powers(x: tf.Tensor) -> tf.Tensor:
    re, im, power = tf.math.real(x), tf.math.imag(x), energy(x)
    return tf.stack([tf.ones_like(re), re, im, power, re * power, im * power, power * power])


def _observations(
    y: tf.Tensor, no: tf.Tensor, h: tf.Tensor, variance: tf.Tensor, *moments: tf.Tensor
) -> tuple[tf.Tensor, tf.Tensor]:
    r"""The precision and shift of the Gaussian that matches each element's posterior of its gain.

    With :math:`g = x^* (y - \hat h x) / N`, the log-likelihood of :math:`\hat h` has the slope
    :math:`\mathbb{E} g` and the curvature :math:`\mathbb{E}|x|^2 / N - \operatorname{Var} g`.
    Between two points that is negative, and is then taken as 0.
    """
    mean, power, third, fourth = moments
    weight = 1 / (no + variance * power)
    slope = scaled(tf.math.conj(mean) * y - scaled(h, power), weight)
    square = energy(y) * power - 2 * tf.math.real(tf.math.conj(y) * h * third) + energy(h) * fourth
    spread = tf.nn.relu(square * weight * weight - energy(slope))
    curvature = tf.nn.relu(power * weight - spread)
    gain = 1 / tf.maximum(1 - variance * curvature, no * weight)
    return curvature * gain, scaled(scaled(h, curvature) + slope, gain)


def _extrinsic(basis: Basis, precision: tf.Tensor, shift: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """Each gain's mean and variance, given the observations of all other elements."""
    wide, wide_shift = tf.cast(precision, tf.float64), tf.cast(shift, tf.complex128)
    mean, variance = basis.posterior(wide, wide_shift)
    gain = 1 / tf.maximum(1 - variance * wide, 1e-12)
    mean = scaled(mean - scaled(wide_shift, variance), gain)
    return tf.cast(mean, shift.dtype), tf.cast(variance * gain, precision.dtype)
