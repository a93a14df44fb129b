"""How a link turns Eb/N0 into the noise variance, and keeps that right while it changes."""

import math
from typing import Any

import keras
import numpy as np
import tensorflow as tf
from numpy.typing import ArrayLike

from ..core import checks
from ..core.chain import Chain
from ..core.seeds import draw_range
from ..core.settings import is_variable, untracked
from ..core.side_values import Notes
from ..core.snr import ebno_to_no
from ..core.tensors import align_left, as_real, require
from ..core.types import PerExample, TensorLike
from .energy import EnergyMeter, Probe
from .training import Trainable
from .users import channel_gains_db

_WORRYING_GROWTH_DB = 0.5


def _in_replica() -> bool:
    return tf.distribute.has_strategy() and not tf.distribute.in_cross_replica_context()


class NoiseFromEbno(Trainable):
    """The part of a `Link` that knows its Eb/N0, and measures the energy of its transmitter."""

    transmitter: Chain
    channel: Chain
    num_bits: int
    _user_bits: tuple[int, ...]

    def __init__(self, ebno_db: Any, code_rate: float, seed: int | None, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.seed = checks.seed(seed)
        self.seed_generator = keras.random.SeedGenerator(self.seed)
        with tf.init_scope():  # Graphs read the ends of the range from here.
            self._ebno_ends = tf.Variable([0.0, 0.0], trainable=False, dtype=tf.float64)
        self._ebno_db: Any = None
        self._traced_one_ebno = False
        self.ebno_db, self.code_rate = ebno_db, code_rate
        self._meter, self._notes = EnergyMeter(), Notes()
        self._first_energy: float | None = None

    @property
    def ebno_db(self) -> Any:
        """Eb/N0 in dB for calls that give none. A new number or range needs no new tracing."""
        return self._ebno_db

    @ebno_db.setter
    def ebno_db(self, value: Any) -> None:
        if is_variable(value):
            value = untracked(value)
        elif value is not None:
            value = checks.number_or_range("ebno_db", value)
            with tf.init_scope():
                self._ebno_ends.assign(np.broadcast_to(value, 2))
        both_numbers = all(isinstance(one, float | tuple) for one in (self._ebno_db, value))
        self._ebno_db = value
        # A graph for one Eb/N0 has a scalar `no`, which is much faster but cannot hold a range.
        if not both_numbers or (isinstance(value, tuple) and self._traced_one_ebno):
            self._traced_one_ebno = False
            self._changed("ebno_db")

    @property
    def code_rate(self) -> float:
        """The rate of an outer code that is left out."""
        return self._code_rate

    @code_rate.setter
    def code_rate(self, value: float) -> None:
        self._code_rate = checks.positive("code_rate", value, high=1)
        self._changed("code_rate")

    def calibrate(self) -> None:
        """Measure the energy per bit, unless the transmitter is as it was.

        `fit` does this each epoch, and so do `evaluate`, `predict`, `simulate`, `no` and an eager
        call outside training. In a training loop of your own, call it now and then if the
        transmitter does not normalise its output.
        """
        self._build_once()
        with tf.init_scope():  # Eager and unseen by gradient tapes, also while being traced.
            self._meter.update(self._probe())

    def _calibrate_training(self) -> None:
        """From now on, Eb is measured in training mode too."""
        self._meter.trains = True
        self.calibrate()

    def no(self, ebno_db: TensorLike) -> Any:
        """The noise variance per complex sample at `ebno_db`: a number, an array or a tensor."""
        self.calibrate()
        no = ebno_to_no(ebno_db, 1, self.code_rate)
        if tf.is_tensor(no) and not isinstance(no, keras.KerasTensor):
            return no * tf.cast(self._meter.inference, no.dtype)
        with tf.init_scope():
            return no * float(self._meter.inference.numpy())

    @property
    def user_bits(self) -> tuple[int, ...]:
        """The information bits of each user in a block."""
        return tuple(self._user_bits)

    def user_ebno_db(self, ebno_db: ArrayLike) -> np.ndarray:
        r"""Each user's own Eb/N0 in dB, `[users, ...]`, when the link's is `ebno_db`.

        .. math:: (E_b/N_0)_u = \frac{|g_u|^2 \, E_u}{k_u \, r \, N_{0,u}}

        :math:`E_u` is the energy of the signal that carries the user's :math:`k_u` bits: its own
        if it has a transmitter to itself, and the whole signal in a broadcast. :math:`g_u` is its
        gain in a `MultipleAccessChannel`, and :math:`N_{0,u}` the noise at its receiver in a
        `BroadcastChannel`. Fading counts as a gain of 1.
        """
        self.calibrate()
        probe, bits = self._probe(), np.array(self.user_bits)
        with tf.init_scope():
            per_bit = float(self._meter.inference.numpy())
            energies = np.full(len(bits), per_bit)
            if probe.signals() > 1:
                energies = np.array([probe.energy_of_user(user) for user in range(len(bits))])
                energies /= self.num_bits
        with np.errstate(divide="ignore"):  # A user may be silent.
            shifts = 10 * np.log10(energies / per_bit * self.num_bits / bits)
        shifts += channel_gains_db(self.channel, len(bits))
        return np.add.outer(shifts, np.asarray(ebno_db, float))

    def samples_per_block(self) -> float:
        """The samples sent for a block, on all antennas. Users that send at once count once."""
        self.calibrate()
        with tf.init_scope():
            return self._probe().samples_per_block()

    def _noise_in_mode(self, bits: tf.Tensor, ebno_db: Any, training: Any) -> tf.Tensor | None:
        """`noise_for`, for the energy that is sent in training if that is the mode."""
        no = self.noise_for(bits, ebno_db)
        if no is None or not training:
            return no
        if not self._meter.has_measured(True) and self._can_measure:
            self._calibrate_training()
        return no * tf.cast(self._meter.training / self._meter.inference, self.dtype)

    @property
    def _can_measure(self) -> bool:
        """Not while `build` traces the link, and not in one of several replicas."""
        return (self.built or tf.executing_eagerly()) and not _in_replica()

    def noise_for(self, bits: tf.Tensor, ebno_db: PerExample | None = None) -> tf.Tensor | None:
        """The `no` for one call on `bits`: a scalar, one per example, or `None` with no Eb/N0."""
        db: Any = self.ebno_db if ebno_db is None else ebno_db
        if db is None:
            return None
        if not self._meter.has_measured(False) and self._can_measure:
            self.calibrate()
        if tf.is_tensor(db) or is_variable(db):
            db = as_real("ebno_db", db, "float64")
            require(tf.math.is_finite(db), db, "`ebno_db` must be finite")
            align_left("ebno_db", db, bits[..., 0])
        else:
            db = checks.number_or_range("ebno_db", db)
            is_range = isinstance(db, tuple)
            if ebno_db is None and is_range:
                db = tuple(tf.unstack(self._ebno_ends))
            if ebno_db is None and not is_range:
                self._traced_one_ebno |= not tf.executing_eagerly()
                db = self._ebno_ends[0]
            else:
                db = draw_range(db, tf.shape(bits)[:-1], self.seed_generator, "float64")
            db.set_shape(bits.shape[:-1] if is_range else [])
        return tf.cast(self._meter.inference * ebno_to_no(db, 1, self.code_rate), self.dtype)

    def __call__(self, bits: Any, *args: Any, **kwargs: Any) -> Any:
        moved = not kwargs.get("training") and self.transmitter.only_layers
        if (moved or not self._meter.has_measured(False)) and not _in_replica():
            self.calibrate()
        return super().__call__(bits, *args, **kwargs)

    def _build_once(self) -> None:
        if not self.built:
            self.build()

    def _probe(self) -> Probe:
        return Probe(self.transmitter, self.user_bits, self.dtype, self._notes)

    def _before_fit(self) -> None:
        self._calibrate_training()

    def _callbacks(self, given: list[Any]) -> list[Any]:
        # After the user's, which may load weights or change settings.
        follow = keras.callbacks.LambdaCallback(
            on_epoch_begin=lambda *_: self._follow_energy(),
            on_train_end=lambda *_: self._follow_energy(),
        )
        return [*given, follow]

    def _follow_energy(self) -> None:
        self._calibrate_training()
        energy = float(self._meter.training.numpy())
        if self._first_energy is None:
            self._first_energy = energy
        if 10 * math.log10(energy / self._first_energy) > _WORRYING_GROWTH_DB:
            self._first_energy = energy
            if self._probe().has_no_power_limit():
                self._notes.warn_once(
                    "The transmitter has no power limit, and its energy has grown in training. "
                    "The noise follows only from epoch to epoch, so it trains at a higher Eb/N0 "
                    "than asked, and learns to be loud. End it in `AveragePowerConstraint`."
                )

    def make_train_function(self, force: bool = False) -> Any:
        if force or not self._meter.has_measured(True):
            self._calibrate_training()
        return super().make_train_function(force)

    def make_test_function(self, force: bool = False) -> Any:
        self.calibrate()
        return super().make_test_function(force)

    def make_predict_function(self, force: bool = False) -> Any:
        self.calibrate()
        return super().make_predict_function(force)
