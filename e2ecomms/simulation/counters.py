"""Running one batch through a link or a function, and counting its errors."""

import inspect
import sys
import threading
from collections.abc import Callable, Generator, Iterator
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from ..core.bits import draw_bits
from ..core.native import threads
from .batches import SMALLEST_BATCH, Batch, Counts, Schedule, largest_batch
from .fingerprint import random_states
from .overlap import changes_only, overlapped
from .randomness import RandomStates


class LinkCounter:
    """Draws bits, runs a `Link` and counts, all in one graph.

    The graph is not compiled by XLA, which would shut out the C++ kernels.
    """

    def __init__(self, link: Any, batch_size: int | None) -> None:
        link.calibrate()
        if "sionna.phy" in sys.modules:
            # Sionna makes its generator on first use, which fails inside a graph.
            _ = sys.modules["sionna.phy"].config.tf_rng
        self.link, self._batch_size = link, batch_size
        self.num_bits: int = link.num_bits
        self.schedule = (
            Schedule(batch_size, batch_size)
            if batch_size
            else Schedule.up_to(largest_batch(self.num_bits))
        )
        # Each argument of a graph costs time at each call, so all integers travel in one.
        signature = tf.TensorSpec([None], tf.int64), tf.TensorSpec([], tf.float32)
        count = tf.function(self._count, autograph=False).get_concrete_function(*signature)
        self.states = RandomStates.in_graph(count)

        def reseed_and_count(integers: tf.Tensor, ebno_db: tf.Tensor) -> tf.Tensor:
            self.states.assign(integers[5:])
            return count(integers, ebno_db)

        self._run = tf.function(reseed_and_count, autograph=False).get_concrete_function(*signature)
        self._can_overlap = changes_only(count.graph, self.states.handles)

    def __reduce__(self) -> tuple[Any, ...]:
        """A graph cannot be sent to a worker, which traces its own."""
        return LinkCounter, (self.link, self._batch_size)

    def _count(self, integers: tf.Tensor, ebno_db: tf.Tensor) -> tf.Tensor:
        size, start, stop = tf.unstack(tf.cast(integers[:3], tf.int32), 3)
        bits = draw_bits(size, self.num_bits, integers[3:5])
        llr = self.link(bits, ebno_db=ebno_db, training=False)
        if not llr.shape.is_compatible_with(bits.shape):
            raise ValueError(f"`link` must return LLRs of shape {bits.shape}, got {llr.shape}.")
        llr = tf.ensure_shape(llr, bits.shape)
        # NaN fails both comparisons, so it is never right.
        right = ((bits > 0) & (llr > 0)) | ((bits <= 0) & (llr <= 0))
        errors = self.num_bits - tf.reduce_sum(tf.cast(right, tf.int32), -1)
        errors = tf.cast(errors[start:stop], tf.int64)
        return tf.reduce_sum([tf.ones_like(errors), tf.sign(errors), errors, errors * errors], -1)

    def __call__(self, batch: Batch, states: RandomStates | None = None) -> Counts:
        """The counts of one batch. A thread brings `states` to use in place of the link's."""
        key_and_states = batch.random_words(2 + self.states.size)
        integers = [batch.size, batch.start, batch.stop, *key_and_states]
        arguments = [tf.constant(np.array(integers, np.int64)), tf.constant(batch.ebno_db)]
        swaps = dict(
            zip(map(id, self.states.handles), (states or self.states).handles, strict=True)
        )
        captured = [swaps.get(id(tensor), tensor) for tensor in self._run.captured_inputs]
        return Counts(*self._run._call_flat(arguments, captured).numpy().tolist())

    def run(self, batches: Iterator[Batch]) -> Generator[Counts, None, None]:
        """The counts of `batches` in their order."""
        # A batch that the user has made large may be all that the memory holds.
        is_small = self.schedule.largest <= largest_batch(self.num_bits)
        has_room = is_small and threads() > 1 and not tf.config.get_visible_devices("GPU")
        if not (self._can_overlap and has_room):
            return (self(batch) for batch in batches)
        per_thread = threading.local()

        def count(batch: Batch) -> Counts:
            if not hasattr(per_thread, "states"):
                per_thread.states = self.states.twin()
            return self(batch, per_thread.states)

        return overlapped(count, batches)


class FunctionCounter:
    """Calls `function(batch_size, ebno_db)` and counts. The last axis of its result is a block.

    Only a result tells how long a block is, so the first batch of the point `ebno_db` is run at
    once, and kept until it is asked for.
    """

    def __init__(
        self, function: Callable[..., Any], batch_size: int | None, seed: int, ebno_db: float
    ) -> None:
        self.function = function
        self._takes_seed = "seed" in _parameters(function)
        first = Batch(seed, ebno_db, 0, batch_size or SMALLEST_BATCH, 0, 0)
        self.states = RandomStates(random_states(function))
        with self.states.borrowed():
            wrong = self._wrong_bits(first)
        self.states = RandomStates(random_states(function))  # Building a layer may add some.
        self._kept = {first[:4]: wrong}
        self.num_bits: int = wrong.shape[-1]
        self._example_shape = wrong.shape[1:]
        largest = batch_size or max(largest_batch(wrong[0].size), first.size)
        self.schedule = Schedule(first.size, largest, wrong[0].size // self.num_bits)

    def _wrong_bits(self, batch: Batch) -> np.ndarray:
        self.states.assign(batch.random_words(self.states.size))
        # A Python number would have a `tf.function` traced anew for each value.
        is_graph = isinstance(self.function, tf.types.experimental.PolymorphicFunction)
        given = tf.constant if is_graph else lambda value: value
        seed = {"seed": given(batch.integer_seed())} if self._takes_seed else {}
        if isinstance(self.function, keras.layers.Layer):  # It takes numbers only by name.
            result = self.function(batch_size=batch.size, ebno_db=batch.ebno_db, **seed)
        else:
            result = self.function(batch.size, given(batch.ebno_db), **seed)
        if not isinstance(result, tuple | list) or len(result) != 2:
            raise TypeError(
                f"`link` must return the pair `(bits, decided_bits)`, got a "
                f"`{type(result).__name__}`."
            )
        bits, decided = map(np.asarray, result)
        if bits.shape != decided.shape or bits.shape[:1] != (batch.size,) or not bits.size:
            raise ValueError(
                f"`link` must return two arrays of one shape [{batch.size}, ..., num_bits], got "
                f"{bits.shape} and {decided.shape}."
            )
        _require_bits("bits", bits)
        _require_bits("decided_bits", decided, nan_allowed=True)
        return (bits != decided)[:, None] if bits.ndim == 1 else bits != decided

    def __call__(self, batch: Batch) -> Counts:
        wrong = self._kept.pop(batch[:4]) if batch[:4] in self._kept else self._wrong_bits(batch)
        if wrong.shape[1:] != self._example_shape:
            raise ValueError(
                f"`link` must return examples of one shape, got {self._example_shape} and then "
                f"{wrong.shape[1:]}."
            )
        errors = wrong.sum(-1, dtype=np.int64).ravel()[batch.start : batch.stop]
        return Counts(errors.size, int((errors > 0).sum()), int(errors.sum()), int(errors @ errors))

    def run(self, batches: Iterator[Batch]) -> Generator[Counts, None, None]:
        """The counts of `batches` in their order."""
        return (self(batch) for batch in batches)


def _require_bits(name: str, values: np.ndarray, nan_allowed: bool = False) -> None:
    strange = values[(values != 0) & (values != 1)]
    strange = strange[strange == strange] if nan_allowed else strange
    if strange.size:
        raise ValueError(
            f"The `{name}` that `link` returns must hold only 0 and 1, got {strange[0]}. "
            "`llr > 0` turns LLRs into bits."
        )


def _parameters(function: Callable[..., Any]) -> list[str]:
    """The names of the arguments. Those of a Keras layer or a Sionna block are its `call`'s."""
    try:
        return list(inspect.signature(getattr(function, "call", function)).parameters)
    except (TypeError, ValueError):
        return []


def check_function(function: Any) -> None:
    """Refuse what cannot be called as `function(batch_size, ebno_db)`."""
    is_layer = isinstance(function, keras.layers.Layer)
    if not callable(function) or (is_layer and "batch_size" not in _parameters(function)):
        raise TypeError(
            "`link` must be a `Link` or a function `f(batch_size, ebno_db) -> (bits, "
            f"decided_bits)`, got a `{type(function).__name__}`."
        )


Counter = LinkCounter | FunctionCounter
