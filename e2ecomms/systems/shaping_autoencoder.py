"""Learning the probabilities of a constellation's points."""

import math
from typing import Any

import keras
import tensorflow as tf

from ..core import checks
from ..core.bits import label_bits
from ..core.chain import Chain, innermost
from ..core.layer import register
from ..core.seeds import derived_seed, draw_range, next_key
from ..core.side_values import Notes, SideValues
from ..core.snr import ebno_to_no
from ..core.tensors import as_bits, as_real, last_axis, shape_of
from ..core.types import Steps
from ..modulation import Mapper
from ..modulation.constellation import PointSet
from ..waveforms.pulses import AveragePowerConstraint
from .autoencoders import channel_for, demapper_for
from .training import Batch, Outcome, Trainable, weighted_mean

# The penalty is quadratic in a miss of the entropy up to about this many bits, and then has slope
# 1. A steeper one would swamp the statistics that Adam keeps. The miss settles at about 0.01 bit.
_KNEE = 0.05


@register
class ShapingAutoencoder(Trainable):
    r"""Probabilistic shaping for BICM: learn how often to send each point, to maximise the BMI.

    .. math:: R = H(X) - \sum_i P_i \sum_{j=1}^m \mathbb{E}\left[-\log_2 p(b_j(i) \mid y)
              \;\middle|\; x = c_i\right]

    A drawn label has no gradient. So each example sends every point once, and the sum over the
    points is exact: only the channel is random. The data given to `fit` only sets the number of
    examples. With a `code_rate` :math:`r`, a penalty holds the entropy that `shaped_link` needs:

    .. math:: H(X) = \text{rate} + m \, (1 - r)

    The loss is :math:`m - R` and that penalty. The logs have `bmi` and `entropy`, in bits per
    symbol. Metrics given to `compile` see one symbol per example, drawn with its probability.

    Args:
        constellation: What to train, such as `Constellation.qam(6, learns="probabilities")`.
        rate: Data bits per symbol, which turn Eb/N0 into the noise.
        ebno_db: Eb/N0 in dB at the channel's input, or a `(low, high)` tuple to draw from.
        code_rate: The rate of the code, which is left out. Without it, the entropy is free.
        channel: A layer or a list of layers, by default `AWGN`. It gets each symbol by itself, as
            `[batch, 2**m, 1]`.
        demapper: `"app"` (exact on AWGN), `"maxlog"`, `"neural"`, or layers.
        seed: Fixes the draws of Eb/N0, and the default channel's noise.

    Call arguments:
        bits: The bits of one symbol, `[..., m]`.
        training: Whether the layers are in training.

    Returns:
        LLRs, `[..., m]`.

    Example:
        >>> points = e2e.Constellation.pam(2, learns="probabilities")
        >>> autoencoder = e2e.ShapingAutoencoder(points, rate=1, ebno_db=3, code_rate=2 / 3)
        >>> autoencoder.compile(keras.optimizers.Adam(0.05))
        >>> _ = autoencoder.fit(e2e.random_bits(32, 2), steps_per_epoch=100, verbose=0)
        >>> round(float(points.entropy), 1)
        1.7
    """

    _built_in_loss = "the exact sum over the points"

    def __init__(
        self,
        constellation: PointSet,
        *,
        rate: float,
        ebno_db: checks.Range,
        code_rate: float | None = None,
        channel: Steps | None = None,
        demapper: str | Steps = "app",
        seed: int | None = None,
        **kwargs: Any,
    ) -> None:
        mapper = Mapper(constellation)
        kwargs.setdefault("dtype", constellation.dtype_policy)
        super().__init__(**kwargs)
        self.constellation, self.mapper, self.m = constellation, mapper, constellation.m
        self.rate = checks.positive("rate", rate, high=self.m)
        self.ebno_db = checks.number_or_range("ebno_db", ebno_db)
        self.code_rate = None if code_rate is None else checks.positive("code_rate", code_rate, 1)
        if self.code_rate is not None and self.rate > self.m * self.code_rate + 1e-9:
            raise ValueError(
                f"`rate` must be at most m * code_rate = {self.m * self.code_rate:g}, which "
                f"equally likely points carry, got {rate!r}."
            )
        self.seed = checks.seed(seed)
        self.seed_generator = keras.random.SeedGenerator(derived_seed(seed, 2))
        self.channel = Chain(channel_for(channel, seed, self.dtype), name="channel")
        demapper = demapper_for(demapper, constellation, True, self.dtype)
        self.demapper = Chain(demapper, name="demapper")
        if any(isinstance(step, AveragePowerConstraint) for step in innermost([self.channel])):
            raise ValueError(
                "`channel` must not hold `AveragePowerConstraint`, which would take the points for "
                "equally likely. They have unit mean energy already."
            )
        self._notes = Notes()
        self.bmi_mean = keras.metrics.Mean(name="bmi")
        self.entropy_mean = keras.metrics.Mean(name="entropy")

    def _noise(self, leading: Any) -> tf.Tensor:
        db = draw_range(self.ebno_db, leading, self.seed_generator, self.compute_dtype)
        return ebno_to_no(db, self.rate)

    def _llrs(self, bits: tf.Tensor, no: tf.Tensor, training: Any) -> tf.Tensor:
        side = SideValues({"no": no, "training": training}, self._notes)
        llr, side = self.demapper.run(*self.channel.run(self.mapper(bits, no), side))
        side.warn_of_untaken()
        if "no" not in self.channel.side_values_taken():
            self._notes.warn_once(
                "No layer of the channel takes `no`, so the noise of `ebno_db` is never added. Put "
                "`AWGN` in the channel. If it has noise of its own, write "
                "`Chain(channel, ignores='no')`."
            )
        return last_axis("demapper(y)", as_real("demapper(y)", llr, self.compute_dtype), self.m)

    def build(self, input_shape: Any = None) -> None:
        self.compute_output_spec(keras.KerasTensor((None, self.m), self.dtype))

    def call(self, bits: tf.Tensor, training: bool | None = None) -> tf.Tensor:
        bits = last_axis("bits", as_bits("bits", bits, self.compute_dtype), self.m)
        return self._llrs(bits, self._noise(tf.shape(bits)[:-1]), training)

    def _before_fit(self) -> None:
        if not self.built:
            self.build()

    def _objective(self, batch: Batch, training: bool) -> Outcome:
        size, count = shape_of(batch.x)[0], 2**self.m
        labels = tf.constant(label_bits(self.m), self.compute_dtype)
        no = self._noise([size])
        llr = self._llrs(tf.broadcast_to(labels, [size, count, self.m]), no, training)
        logs = self.constellation.log_probabilities(no, tf.zeros([size]))
        logs = -math.log(count) if logs is None else tf.cast(logs, llr.dtype)
        logs += tf.zeros([size, count], llr.dtype)

        def mean_in_bits(nats: tf.Tensor) -> tf.Tensor:
            return tf.reduce_sum(tf.exp(logs) * nats, -1) / math.log(2)

        entropy = mean_in_bits(-logs)
        bmi = entropy - mean_in_bits(tf.reduce_sum(tf.math.softplus((1 - 2 * labels) * llr), -1))
        losses = self.m - bmi
        if self.code_rate is not None:
            miss = entropy - self.rate - self.m * (1 - self.code_rate)
            losses += tf.sqrt(tf.square(miss) + _KNEE**2) - _KNEE
        self.add_loss(weighted_mean(losses, batch.weight, batch.x))
        self.bmi_mean.update_state(bmi)
        self.entropy_mean.update_state(entropy)
        drawn = tf.random.stateless_categorical(logs, 1, next_key(self.seed_generator))[:, 0]
        return Outcome(tf.gather(labels, drawn), tf.gather(llr, drawn, batch_dims=1), batch.weight)

    def _setting(self, name: str) -> Any:
        value = super()._setting(name)
        return value._setting("steps") if isinstance(value, Chain) and not value.ignores else value
