"""Measuring the mean energy that a transmitter spends on a bit."""

import contextlib
import hashlib
import numbers
from collections.abc import Iterator, Sequence
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from ..core.bits import draw_bits, label_bits
from ..core.chain import Chain
from ..core.internals import clear_losses, own_attributes, sublayers
from ..core.routing import run_steps
from ..core.seeds import seed_states
from ..core.side_values import Notes, SideValues
from ..core.tensors import as_signal, energy
from ..modulation import Exploration
from .shaping_checks import shaping_slips

_STANDARD_ERROR = 10 ** (0.002 / 10) - 1  # Five of these make 0.01 dB.
_SAME_MEAN = 1e-5
_BITS_PER_BATCH = 2**19
_MAX_BATCHES = 512
_MAX_BITS_TO_ENUMERATE = 12
_FEW_BLOCKS = 16
_ANY_NO = 0.1  # Constellations have unit energy at every noise variance.


class EnergyMeter(tf.Module):
    """Eb in inference and in training, which batch normalisation and dropout set apart.

    It holds no Keras weights: both follow from the others, and are measured again after loading.
    """

    def __init__(self) -> None:
        super().__init__()
        with tf.init_scope():
            self.inference = tf.Variable(1.0, trainable=False, dtype=tf.float64)
            self.training = tf.Variable(1.0, trainable=False, dtype=tf.float64)
        self.trains = False  # Until then, the second is not worth measuring.
        self._inference_for: bytes | None = None
        self._training_for: bytes | None = None

    def has_measured(self, training: Any) -> bool:
        return (self._training_for if training else self._inference_for) is not None

    def forget(self) -> None:
        """Have the next `update` measure, also if it sees no change."""
        if self._inference_for is not None:
            self._inference_for = b""

    def update(self, probe: "Probe") -> None:
        """Measure what is not known for the transmitter as it is now."""
        # What a plain function reads, nobody knows.
        may_have_changed, state = not probe.transmitter.only_layers, probe.state()
        if may_have_changed or state != self._inference_for:
            self.inference.assign(probe.energy_per_bit(training=False))
            self._inference_for = state = probe.state()  # Anew: the probe may have built layers.
            if self._training_for is None:
                self.training.assign(self.inference)
        if self.trains and (may_have_changed or state != self._training_for):
            differs = probe.differs_in_training()
            self.training.assign(probe.energy_per_bit(training=True) if differs else self.inference)
            self._training_for = probe.state()


class Probe:
    """Sends fixed messages through a transmitter, and leaves it as it was."""

    def __init__(
        self, transmitter: Chain, user_bits: Sequence[int], dtype: str, notes: Notes
    ) -> None:
        self.transmitter, self._dtype, self._notes = transmitter, dtype, notes
        self._num_bits, self._users = sum(user_bits), len(user_bits)

    def state(self) -> bytes:
        """Changes whenever a weight or a setting of the transmitter does."""
        digest = hashlib.blake2b(repr((self._num_bits, len(self.transmitter.steps))).encode())
        for weight in self.transmitter.weights:
            digest.update(weight.numpy().tobytes())
        for layer in sublayers(self.transmitter):
            digest.update(repr((layer.trainable, vars(layer).get("_assignments"))).encode())
            for value in own_attributes(layer).values():  # Users' layers count no assignments.
                if isinstance(value, np.ndarray | tf.Variable):
                    digest.update(np.asarray(value).tobytes())
                elif isinstance(value, numbers.Number | str):
                    digest.update(repr(value).encode())
        return digest.digest()

    def energy_per_bit(self, training: bool) -> float:
        """The mean of the output's energy over random messages, per bit."""
        with self._leaving_no_trace():
            result = self._mean_energy(training) / self._num_bits
            for message in shaping_slips(self.transmitter.steps, self._through, _ANY_NO):
                self._notes.warn_once(message)
        if not 0 < result < np.inf:
            raise ValueError(
                f"Eb/N0 needs a finite, positive energy, but the transmitter sends {result} per "
                "bit."
            )
        return result

    def energy_of_user(self, user: int) -> float:
        """The mean energy in a block of one of several `signals`."""
        with self._leaving_no_trace():
            return self._mean_energy(False, user)

    def signals(self) -> int:
        """The number of users if each has a signal of its own, on the axis before time. Else 1."""
        return self._signals_in(self._some_blocks())

    def samples_per_block(self) -> float:
        """Those of all antennas, but of only one of several `signals`."""
        x = self._some_blocks()
        return int(tf.size(x)) / (_FEW_BLOCKS * self._signals_in(x))

    def _some_blocks(self) -> tf.Tensor:
        with self._leaving_no_trace():
            return self._send(self._bits(_FEW_BLOCKS, 0), training=False)

    def _signals_in(self, x: tf.Tensor) -> int:
        # The shape alone could also be that of one transmitter's antennas.
        are_apart = any(getattr(one, "sends_apart", False) for one in sublayers(self.transmitter))
        return self._users if are_apart and x.shape.rank > 2 and x.shape[-2] == self._users else 1

    def differs_in_training(self) -> bool:
        """Whether the transmitter sends anything else in training than in inference."""
        found = []
        for training in (False, True):
            with self._leaving_no_trace():
                found.append(self._block_energies(self._bits(_FEW_BLOCKS, 0), training))
        return not np.array_equal(found[0], found[1])

    def has_no_power_limit(self) -> bool:
        """Whether large weights give ever more energy."""
        found = []
        for factor in (10, 100):
            scaled = [(w, factor * w.value) for w in self.transmitter.trainable_weights]
            with self._leaving_no_trace(), keras.StatelessScope(scaled):
                found.append(self._block_energies(self._bits(_FEW_BLOCKS, 0), training=True).mean())
        return not found[1] < 2 * found[0]

    @contextlib.contextmanager
    def _leaving_no_trace(self) -> Iterator[None]:
        """The same draws each time. Seeds, moving statistics and metrics are put back."""
        states = seed_states(self.transmitter)
        kept = [*self.transmitter.non_trainable_variables, *self.transmitter.metrics_variables]
        saved = [variable.numpy() for variable in kept]
        for index, state in enumerate(states):
            state.assign([index, 0])
        try:
            with self._notes.with_stand_in_no():
                yield
        finally:
            for variable, value in zip(kept, saved, strict=True):
                variable.assign(value)
            clear_losses(self.transmitter)

    def _bits(self, size: int, batch: int) -> tf.Tensor:
        return tf.cast(draw_bits(size, self._num_bits, tf.constant([0, batch])), self._dtype)

    def _through(self, steps: list[Any], blocks: int) -> tf.Tensor:
        side = SideValues({"no": tf.constant(_ANY_NO), "training": False}, self._notes)
        return run_steps(steps, self._bits(blocks, 0), side)[0]

    def _send(self, bits: tf.Tensor, training: bool) -> tf.Tensor:
        side = SideValues({"no": tf.constant(_ANY_NO), "training": training}, self._notes)
        # Exploration keeps the mean energy, and would only make it take longer to measure.
        steps = [step for step in self.transmitter.steps if not isinstance(step, Exploration)]
        return as_signal("The transmitter's output", run_steps(steps, bits, side)[0], "float32")

    def _block_energies(
        self, bits: tf.Tensor, training: bool, user: int | None = None
    ) -> np.ndarray:
        x = self._send(bits, training)
        energies = energy(x if user is None else x[..., user, :]).numpy()
        if energies.ndim == 0 or len(energies) != len(bits):
            # A stream with no batch axis: only the mean over the batch is known.
            return np.array([energies.sum(dtype=float) / len(bits)])
        return energies.reshape(len(bits), -1).sum(-1, dtype=float)

    def _mean_energy(self, training: bool, user: int | None = None) -> float:
        if self._num_bits <= _MAX_BITS_TO_ENUMERATE:
            messages = tf.constant(label_bits(self._num_bits), self._dtype)
            first, second = (self._block_energies(messages, training, user) for _ in range(2))
            if np.array_equal(first, second):  # No randomness, so this mean is exact.
                return float(first.mean())
        count, total, squares, batch_means = 0, 0.0, 0.0, []
        for batch in range(_MAX_BATCHES):
            # Start small: a long block's energy hardly varies, and its encoder may be slow.
            size = min(256 << batch, max(16, _BITS_PER_BATCH // self._num_bits))
            energies = self._block_energies(self._bits(size, batch), training, user)
            count, total = count + len(energies), total + energies.sum()
            squares += np.square(energies).sum()
            mean = total / count
            variance = squares / count - mean**2
            if count >= 64 and not variance > count * (_STANDARD_ERROR * mean) ** 2:
                break
            # Batch normalisation gives every batch the same mean, however much its blocks vary.
            batch_means.append(energies.mean())
            if training and batch == 2 and np.ptp(batch_means) < _SAME_MEAN * mean:
                break
        return mean
