"""Joint channel estimation and demapping, unfolded into a network."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf
from numpy.typing import ArrayLike

from ...core import checks
from ...core.bits import label_bits
from ...core.dense import checked_units, dense_stack
from ...core.layer import register
from ...core.snr import checked_no, resolve_no
from ...core.tensors import as_complex, as_rows, energy, last_axis, require, scaled, shape_of
from ...core.types import NoiseVariance, TensorLike
from ...modulation import Constellation, Demapper
from ...modulation.demapper import checked_prior
from ...waveforms.ofdm import OFDMFrame, PilotInserter
from ...waveforms.ofdm.pilots import PilotReader
from ..estimators import ChannelCovariance
from .basis import LearnedBasis
from .start import first_basis

_FEATURES, _CORRECTIONS = 8, 4
_MODEL_ERROR = 1e-4  # Counted as noise. It also keeps Newton's step within reach of float32.
_DAMPING = 0.15  # The share of a known symbol's curvature that a data symbol's is raised by.
_LARGEST_LOG = 3.0  # Of a learned factor, so that unfamiliar inputs do limited harm.
_SMALLEST_MEAN = 1e-3
_SMALLEST_GAIN = 1e-9


class _Received(NamedTuple):
    """The inputs as grids `[frames, rx, rows, subcarriers]`."""

    y: tf.Tensor
    no: tf.Tensor
    log_prior: tf.Tensor  # Of the points, `[frames or 1, elements, 2**m]`.


class _Stage(NamedTuple):
    """What a stage knows of each element, in the shape of `_Received.y`."""

    h: tf.Tensor
    variance: tf.Tensor  # Of the error of `h`.
    precision: tf.Tensor  # Of the noise and that error together.
    matched: tf.Tensor  # `conj(h) * y`.
    symbol_energy: tf.Tensor  # Its mean, given `y`.
    score: tf.Tensor
    unit: tf.Tensor  # One over the root mean square of `y`, so that features stay near 1.
    corrections: Sequence[tf.Tensor] = ()  # The outputs of the stage's network.


@register
class NeuralOFDMReceiver(PilotReader):
    r"""LLRs from an OFDM grid, by a network that estimates the channel from pilots and data.

    .. math:: H = U (\Sigma \odot C) V^T, \qquad
              s = \frac{\mathbb{E}[x^* (y - \hat h x) \mid y]}{N_0 + \sigma_h^2}, \qquad
              C \leftarrow C + J^{-1} \big(\Sigma \odot U^H S V^* - C\big)

    The channel is a few coefficients :math:`C` on learned bases over time and frequency. The first
    estimate is LMMSE, from the pilots and the points' mean. Each stage then takes soft decisions,
    and from their score :math:`s` makes one step of Fisher scoring. In each stage a small network,
    the same on every element and antenna, corrects the score and its share of the information
    :math:`J`. A last one corrects the equalised symbols and their variance for an exact demapper.

    The networks start at zero, so untrained this is a classical semi-blind receiver. A common
    phase of `y` changes nothing, whatever the weights are. With no pilots the points need a mean,
    which training then trades against its energy. The channel should have a mean gain near 1.

    Args:
        frame: An `OFDMFrame` for one transmit antenna, with any pilots or none.
        constellation: The mapper's `Constellation`. If it is trainable, `fit` moves it too.
        covariance: A `ChannelCovariance`, whose eigenvectors :math:`U` and :math:`V` start as. By
            default the Doppler shifts reach 2 % of the symbol rate, and the echoes fill the cyclic
            prefix, or a 14th of a symbol if that is longer.
        rank: The columns of :math:`U` and :math:`V`. By default as many as leave out 1e-4 of the
            energy each. The work grows with the cube of their product.
        stages: Data-aided steps. With 0, only the last network is left behind the LMMSE estimate.
        units: The width of each hidden ReLU layer of a stage's network.
        num_rx: Receive antennas, which are estimated one by one and combined by maximum ratio.
            With `None` there is no antenna axis. The same weights serve any number.
        pilots: The transmitter's `PilotInserter`, if its pilots are trainable.
        no: The noise variance :math:`N_0` for calls that give none.

    Call arguments:
        y: The received grid, `[..., num_rows * subcarriers]`, or `[..., rx, num_rows *
            subcarriers]` with `num_rx`.
        no: The noise variance. A number, or one value per example, antenna or element.
        prior: Optional a-priori LLRs, `[..., num_data * m]`.

    Returns:
        A-posteriori LLRs `[..., num_data * m]`, which include the prior.

    Example:
        >>> frame = e2e.OFDMFrame.grid(2, 4, pilot_symbols=[0], pilot_step=2)
        >>> qpsk = e2e.Constellation.qam(2)
        >>> x = e2e.PilotInserter(frame)(e2e.Mapper(qpsk)([0, 1, 1] * 4))
        >>> llr = e2e.NeuralOFDMReceiver(frame, qpsk, stages=1)(0.8j * x, 0.01)
        >>> (llr.numpy() > 0).astype(int)
        array([0, 1, 1, 0, 1, 1, 0, 1, 1, 0, 1, 1])
    """

    _read_only = ("frame", "covariance", "rank", "stages", "units")

    def __init__(
        self,
        frame: OFDMFrame,
        constellation: Constellation,
        covariance: ChannelCovariance | None = None,
        *,
        rank: Sequence[int] | None = None,
        stages: int = 3,
        units: Sequence[int] = (16,),
        num_rx: int | None = None,
        pilots: PilotInserter | None = None,
        no: NoiseVariance | None = None,
        **kwargs: Any,
    ) -> None:
        checks.instance("constellation", constellation, Constellation)
        kwargs.setdefault("dtype", constellation.dtype_policy)
        super().__init__(checks.instance("frame", frame, OFDMFrame), pilots=pilots, **kwargs)
        _require_a_reference(frame, constellation)
        self.constellation = constellation
        self.stages = checks.integer("stages", stages, 0)
        self.units = checked_units(units)
        self.num_rx = None if num_rx is None else checks.integer("num_rx", num_rx)
        self.no = checked_no(no)

        time, frequency = first_basis(frame, covariance, rank)
        self.covariance = covariance
        self.rank = len(time.powers), len(frequency.powers)
        self.time_basis = self._weight("time_basis", [time.vectors.real, time.vectors.imag])
        self.frequency_basis = self._weight(
            "frequency_basis", [frequency.vectors.real, frequency.vectors.imag]
        )
        spread = np.sqrt(np.outer(time.powers, frequency.powers))
        self.log_spread = self._weight("log_spread", np.log(spread))
        self.log_variance_scales = self._weight("log_variance_scales", np.zeros(self.stages + 1))
        sizes = [_FEATURES, *self.units, _CORRECTIONS]
        self.networks = [dense_stack(sizes, self.dtype_policy) for _ in range(self.stages + 1)]
        for *_, last in self.networks:
            last.kernel.assign(tf.zeros_like(last.kernel))
        self.demapper = Demapper(constellation, dtype=self.dtype_policy)
        self.built = True

    def _weight(self, name: str, start: ArrayLike) -> Any:
        values = np.array(start)
        return self.add_weight(values.shape, lambda _, dtype: tf.constant(values, dtype), name=name)

    def call(
        self, y: tf.Tensor, no: NoiseVariance | None = None, prior: TensorLike | None = None
    ) -> tf.Tensor:
        y = self._checked(y)
        prior = self._checked_prior(prior, y)
        last = self._last_stage(self._received(y, no, prior))

        gain = tf.reduce_sum(last.precision * energy(last.h), 1) + _SMALLEST_GAIN
        real, imaginary, log_variance, _ = (tf.reduce_mean(one, 1) for one in last.corrections)
        symbols = scaled(tf.reduce_sum(scaled(last.matched, last.precision), 1), 1 / gain)
        symbols += scaled(tf.complex(real, imaginary), tf.math.rsqrt(1 + gain))
        symbols, variance = (
            tf.gather(
                tf.reshape(grid, [*self._leading(y), self.frame.num_elements]),
                self.frame.data_places,
                axis=-1,
            )
            for grid in (symbols, _factor(log_variance) / gain)
        )
        return self.demapper(symbols, variance, prior=prior)

    def estimate(
        self, y: TensorLike, no: NoiseVariance | None = None, prior: TensorLike | None = None
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """The last channel estimate and the variance of its error, each in the shape of `y`.

        Training asks only for good LLRs, so after it both may be biased.
        """
        y = self._checked(y)
        last = self._last_stage(self._received(y, no, self._checked_prior(prior, y)))
        return tf.reshape(last.h, shape_of(y)), tf.reshape(last.variance, shape_of(y))

    def _checked(self, y: TensorLike) -> tf.Tensor:
        y = self._samples("y", y)
        if self.num_rx is not None:
            y = self._antennas("y", y, self.num_rx, "rx")
        require(tf.math.is_finite(energy(y)), energy(y), "`y` must be finite")
        return last_axis("y", y, self.frame.num_elements)

    def _leading(self, y: tf.Tensor) -> list[Any]:
        return shape_of(y)[: -1 if self.num_rx is None else -2]

    def _checked_prior(self, prior: TensorLike | None, y: tf.Tensor) -> tf.Tensor | None:
        if prior is None:
            return None
        data = tf.zeros([*self._leading(y), self.frame.num_data], self.compute_dtype)
        return checked_prior(prior, data, self.constellation.m)

    def _received(self, y: tf.Tensor, no: Any, prior: tf.Tensor | None) -> _Received:
        frame, m = self.frame, self.constellation.m
        shape = [-1, self.num_rx or 1, frame.num_rows, frame.num_subcarriers]
        no = tf.broadcast_to(resolve_no(self, no, y) + _MODEL_ERROR, tf.shape(y))
        log_prior = tf.zeros([1, frame.num_elements, 2**m], no.dtype)
        if self.constellation.is_shaped:
            log_prior += tf.cast(self.constellation.log_probabilities(None, no), no.dtype)
        if prior is not None:
            # The pilots get some data symbol's prior, which is never used.
            source = np.zeros(frame.num_elements, int)
            source[frame.data_places] = np.arange(frame.num_data)
            prior = tf.gather(tf.reshape(prior, [-1, frame.num_data, m]), source, axis=1)
            log_prior += prior @ tf.constant(label_bits(m).T, no.dtype)
        return _Received(tf.reshape(y, shape), tf.reshape(no, shape), log_prior)

    @property
    def _is_known(self) -> np.ndarray:
        known = np.ones((self.frame.num_rows, self.frame.num_subcarriers), bool)
        known.flat[self.frame.data_places] = False
        return known

    def _last_stage(self, received: _Received) -> _Stage:
        time, frequency = (
            tf.complex(*tf.unstack(parts)) for parts in (self.time_basis, self.frequency_basis)
        )
        basis = LearnedBasis(time, frequency, tf.exp(self.log_spread))
        y, is_known = received.y, self._is_known
        known = tf.reshape(self._known_symbols(), is_known.shape)
        points = tf.cast(self.constellation.points, y.dtype)
        table = tf.stack([tf.math.real(points), tf.math.imag(points), energy(points)])

        def moments(logits: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
            """The mean and the mean energy of what was sent, from the points' logits."""
            found = tf.matmul(table, tf.nn.softmax(as_rows(logits)), transpose_b=True)
            real, imaginary, power = tf.unstack(tf.reshape(found, [3, -1, 1, *is_known.shape]))
            mean = tf.where(is_known, known, tf.complex(real, imaginary))
            return mean, tf.where(is_known, energy(known), power)

        # With the data's deviation from its mean taken for noise, one step from 0 is LMMSE.
        mean, power = moments(received.log_prior)
        precision = 1 / (received.no + tf.nn.relu(power - energy(mean)))
        coefficients, variance = basis.newton_step(
            tf.zeros([*shape_of(y)[:2], *self.rank], y.dtype),
            scaled(y * tf.math.conj(mean), precision),
            energy(mean) * precision,
        )
        is_data, no = tf.constant(~is_known, table.dtype), received.no
        for index, network in enumerate(self.networks):
            h = basis.channel(coefficients)
            precision = 1 / (no + variance * tf.exp(self.log_variance_scales[index]))
            matched = y * tf.math.conj(h)
            terms = tf.stack([2 * tf.math.real(matched), 2 * tf.math.imag(matched), -energy(h)])
            terms = tf.reshape(tf.reduce_sum(terms * precision, 2), [3, -1])
            logits = tf.matmul(terms, table, transpose_a=True)
            logits = tf.reshape(logits, [-1, *received.log_prior.shape[1:]])
            mean, power = moments(logits + received.log_prior)
            score = scaled(y * tf.math.conj(mean) - scaled(h, power), precision)
            unit = tf.math.rsqrt(energy(h) + 1 / precision)
            stage = _Stage(h, variance, precision, matched, power, score, unit)
            stage = stage._replace(corrections=_corrections(network, stage, is_data))
            if index < self.stages:
                coefficients, variance = basis.newton_step(
                    coefficients, *_likelihood(stage, is_data)
                )
                # `variance` takes the step to have converged. What the fit leaves over counts as
                # noise, or at a high SNR the next stage would trust decisions that are wrong.
                fitted = 2 * tf.math.real(matched * tf.math.conj(mean)) - energy(h) * power
                excess = tf.reduce_mean(energy(y) - fitted - received.no, [2, 3], keepdims=True)
                no = received.no + tf.nn.relu(excess)
        return stage


def _corrections(network: Sequence[Any], stage: _Stage, is_data: tf.Tensor) -> list[tf.Tensor]:
    """The network's outputs. None of its inputs changes with a common phase, or grows with SNR."""
    deviation = tf.math.rsqrt(stage.precision)
    equalised = scaled(stage.matched, tf.square(stage.unit))
    residual = scaled(stage.score * tf.math.conj(stage.h), stage.unit * deviation)
    # The factors and offsets spread each feature over about -1 to 1.
    features = [
        *(part(equalised) for part in (tf.math.real, tf.math.imag)),
        *(2 * part(residual) for part in (tf.math.real, tf.math.imag)),
        4 * stage.unit * deviation - 2,
        3 * tf.sqrt(stage.variance * stage.precision + _MODEL_ERROR) - 1,
        tf.broadcast_to(stage.symbol_energy - 1, tf.shape(deviation)),
        tf.broadcast_to(1 - is_data, tf.shape(deviation)),
    ]
    rows = tf.transpose(tf.reshape(tf.stack(features), [_FEATURES, -1]))
    for layer in network:
        rows = layer(rows)
    return tf.unstack(tf.reshape(tf.transpose(rows), [_CORRECTIONS, *shape_of(deviation)]))


def _likelihood(stage: _Stage, is_data: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
    """Each element's score and curvature, for `LearnedBasis.newton_step`.

    A pilot's curvature is exact. For data, the outer product of the score estimates the Fisher
    information, as in the algorithm of Berndt, Hall, Hall and Hausman.
    """
    real, imaginary, log_outer, log_known = stage.corrections
    outer = is_data * _factor(log_outer)
    as_known = (1 - (1 - _DAMPING) * is_data) * _factor(log_known)
    return (
        stage.score + scaled(stage.h * tf.complex(real, imaginary), stage.unit),
        outer * energy(stage.score) + as_known * stage.symbol_energy * stage.precision,
        as_complex(outer) * tf.square(stage.score),
    )


def _factor(log: tf.Tensor) -> tf.Tensor:
    return tf.exp(_LARGEST_LOG * tf.tanh(log / _LARGEST_LOG))


def _require_a_reference(frame: OFDMFrame, constellation: Constellation) -> None:
    if (frame.num_tx or 1) > 1:
        raise ValueError(
            f"`frame` must be for one transmit antenna, got {frame.num_tx}. For several, use an "
            "estimator and `MIMODetector`."
        )
    with tf.init_scope():
        mean = abs(np.dot(constellation.probabilities, constellation.points))
    if not frame.num_pilots and mean < _SMALLEST_MEAN:
        raise ValueError(
            f"With no pilots, only the mean of the points shows the channel's phase, got a mean of "
            f"{mean:.1g}. Shift them, as in `Constellation(qam.points + 0.3, trainable=True)`."
        )
