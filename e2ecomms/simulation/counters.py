"""Running one batch through a link or a function, and counting its errors."""

import abc
import sys
import threading
from collections.abc import Callable, Generator, Iterator
from typing import Any, NamedTuple

import keras
import numpy as np
import tensorflow as tf

from ..core import internals
from ..core.native import all_threads, keep_freed_memory, sharing_threads
from ..systems import Link
from ..systems.users import user_slices
from .batches import SMALLEST_BATCH, Batch, Counts, Schedule, largest_batch
from .bits import count_errors, draw_blocks
from .fingerprint import random_states
from .kept_traces import kept_trace, state_of
from .links import PlainModel, has_users, parameters, require_llrs, takes_snr
from .metrics import MetricSums
from .overlap import changes_only, overlapped
from .random_states import RandomStates


class Counter(abc.ABC):
    """What a sweep or a worker needs in order to count batches."""

    schedule: Schedule
    states: RandomStates
    lengths: list[int]  # The bits in a block of each user that is counted.

    @abc.abstractmethod
    def __call__(self, batch: Batch) -> Counts:
        """The counts of one batch."""

    def run(self, batches: Iterator[Batch]) -> Generator[Counts, None, None]:
        """The counts of `batches` in their order."""
        return (self(batch) for batch in batches)


class _Trace(NamedTuple):
    run: Any
    states: RandomStates
    has_no_effects: bool


class LinkCounter(Counter):
    """Draws bits, runs a `Link` or a plain Keras model, and finds the errors, all in one graph.

    The graph is not compiled by XLA, which would shut out the C++ kernels. Of several users it
    counts each one's errors, or only those of `user`. The draws are the same either way.
    """

    def __init__(
        self,
        link: keras.Model,
        batch_size: int | None,
        metrics: MetricSums | None = None,
        user: int | None = None,
    ) -> None:
        self.link, self._batch_size, self._metrics, self._user = link, batch_size, metrics, user
        keep_freed_memory()
        if isinstance(link, Link):
            if state_of(link.transmitter) is None:  # A user's layer may read anything.
                link._meter.forget()
            link.calibrate()
        self._call = link if isinstance(link, Link) else PlainModel(link)
        if "sionna.phy" in sys.modules:
            # Sionna makes its generator on first use, which fails inside a graph.
            _ = sys.modules["sionna.phy"].config.tf_rng
        self._sent_bits: int = self._call.num_bits
        parts = user_slices(link.user_bits if has_users(link) else [self._sent_bits])
        self._parts = parts if user is None else [parts[user]]
        self.lengths = [part.stop - part.start for part in self._parts]
        self.num_bits: int = sum(self.lengths)
        self.schedule = (
            Schedule(batch_size, batch_size)
            if batch_size
            else Schedule.up_to(largest_batch(self._sent_bits))
        )
        # A graph with effects is not kept: a new one may start its draws or its counts anew.
        self._run, self.states, self._can_overlap = kept_trace(
            link, (bool(metrics), user), self._trace, lambda trace: trace.has_no_effects
        )

    def _trace(self) -> _Trace:
        # Each argument of a graph costs time at each call, so all integers travel in one.
        signature = tf.TensorSpec([None], tf.int64), tf.TensorSpec([], tf.float32)
        send = tf.function(self._send, autograph=False).get_concrete_function(*signature)
        states = RandomStates.in_graph(send)

        def reseed_and_send(integers: tf.Tensor, ebno_db: tf.Tensor) -> list[tf.Tensor]:
            states.assign(integers[3:])
            return send(integers, ebno_db)

        run = tf.function(reseed_and_send, autograph=False).get_concrete_function(*signature)
        return _Trace(run, states, changes_only(send.graph, states.handles))

    def __reduce__(self) -> tuple[Any, ...]:
        """A graph cannot be sent to a worker, which traces its own."""
        return LinkCounter, (self.link, self._batch_size, self._metrics, self._user)

    def _send(self, integers: tf.Tensor, ebno_db: tf.Tensor) -> list[tf.Tensor]:
        bits = draw_blocks(integers[0], self._sent_bits, integers[1:3])
        snr = ebno_db if takes_snr(self.link) else None
        llr = require_llrs(self._call(bits, ebno_db=snr, training=False), bits)
        errors = count_errors(bits, llr, self._parts)
        return [errors, bits, tf.cast(llr, tf.float32)] if self._metrics else [errors]

    def _outputs(
        self, batch: Batch, ebno_db: float, words: np.ndarray, states: RandomStates | None = None
    ) -> list[np.ndarray]:
        """The wrong bits `[blocks, users]`, and for metrics the bits and the LLRs.

        Two of the random `words` fix the bits, and the rest the generators. A thread brings
        `states` to use in place of the link's.
        """
        arguments = [tf.constant(np.append(batch.size, words)), tf.constant(ebno_db)]
        if not internals.can_swap_captures(self._run):
            results = self._run(*arguments)
        else:
            handles = (states or self.states).handles
            swaps = dict(zip(map(id, self.states.handles), handles, strict=True))
            captured = [swaps.get(id(tensor), tensor) for tensor in self._run.captured_inputs]
            results = internals.call_with_captures(self._run, arguments, captured)
        return [result.numpy()[batch.start : batch.stop] for result in results]

    def errors(self, batch: Batch, ebno_db: float, words: np.ndarray) -> np.ndarray:
        """The wrong bits in each block of `batch`, at this Eb/N0 and with these random words."""
        return self._outputs(batch, ebno_db, words)[0].sum(-1)

    def __call__(self, batch: Batch, states: RandomStates | None = None) -> Counts:
        words = batch.random_words(2 + self.states.size)
        errors, *more = self._outputs(batch, batch.ebno_db, words, states)
        users = []
        for own, part in zip(errors.T, self._parts, strict=True):
            blocks = (x[:, part] for x in more)
            sums = self._metrics.sums(batch.offset + batch.start, *blocks) if self._metrics else ()
            users.append(Counts.of(own, sums))
        if len(users) == 1:
            return users[0]
        return Counts.of(errors.sum(-1))._replace(users=tuple(users))

    def run(self, batches: Iterator[Batch]) -> Generator[Counts, None, None]:
        # A batch that the user has made large may be all that the memory holds.
        is_small = self.schedule.largest <= largest_batch(self._sent_bits)
        has_room = is_small and all_threads() > 1 and not tf.config.get_visible_devices("GPU")
        if not (self._can_overlap and has_room and internals.can_swap_captures(self._run)):
            return super().run(batches)
        per_thread = threading.local()

        def count(batch: Batch) -> Counts:
            if not hasattr(per_thread, "states"):
                per_thread.states = self.states.twin()
            with sharing_threads():
                return self(batch, per_thread.states)

        return overlapped(count, batches)


class FunctionCounter(Counter):
    """Calls `function(batch_size, ebno_db)` and counts. The last axis of its result is a block.

    Only a result tells how long a block is, so the first batch of the point `ebno_db` is run at
    once, and kept until it is asked for.
    """

    def __init__(
        self, function: Callable[..., Any], batch_size: int | None, seed: int, ebno_db: float
    ) -> None:
        self.function = function
        self._snr_name = "esno_db" if "esno_db" in parameters(function) else "ebno_db"
        self._takes_seed = "seed" in parameters(function)
        first = Batch(seed, ebno_db, 0, batch_size or SMALLEST_BATCH, 0, 0)
        self.states = RandomStates(random_states(function))
        with self.states.borrowed():
            wrong = self._wrong_bits(first, ebno_db, first.random_words(self.states.size))
        self.states = RandomStates(random_states(function))  # Building a layer may add some.
        self._kept = {first[:4]: wrong}
        self.num_bits: int = wrong.shape[-1]
        self.lengths = [self.num_bits]
        self._example_shape = wrong.shape[1:]
        largest = batch_size or max(largest_batch(wrong[0].size), first.size)
        self.schedule = Schedule(first.size, largest, wrong[0].size // self.num_bits)

    def _wrong_bits(self, batch: Batch, ebno_db: float, words: np.ndarray) -> np.ndarray:
        self.states.assign(words)
        # A Python number would have a `tf.function` traced anew for each value.
        is_graph = isinstance(self.function, tf.types.experimental.PolymorphicFunction)
        given = tf.constant if is_graph else lambda value: value
        seed = {"seed": given(batch.integer_seed())} if self._takes_seed else {}
        if isinstance(self.function, keras.layers.Layer):  # It takes numbers only by name.
            result = self.function(batch_size=batch.size, **{self._snr_name: ebno_db}, **seed)
        else:
            result = self.function(batch.size, given(ebno_db), **seed)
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

    def errors(self, batch: Batch, ebno_db: float, words: np.ndarray) -> np.ndarray:
        """As for a link. The function draws its own bits, so the first two words are not used."""
        return self._per_block(batch, self._wrong_bits(batch, ebno_db, words[2:]))

    def __call__(self, batch: Batch) -> Counts:
        if (wrong := self._kept.pop(batch[:4], None)) is None:
            wrong = self._wrong_bits(batch, batch.ebno_db, batch.random_words(self.states.size))
        return Counts.of(self._per_block(batch, wrong))

    def _per_block(self, batch: Batch, wrong: np.ndarray) -> np.ndarray:
        if wrong.shape[1:] != self._example_shape:
            raise ValueError(
                f"`link` must return examples of one shape, got {self._example_shape} and then "
                f"{wrong.shape[1:]}."
            )
        return wrong.sum(-1).ravel()[batch.start : batch.stop]


def _require_bits(name: str, values: np.ndarray, nan_allowed: bool = False) -> None:
    strange = values[(values != 0) & (values != 1)]
    strange = strange[strange == strange] if nan_allowed else strange
    if strange.size:
        raise ValueError(
            f"The `{name}` that `link` returns must hold only 0 and 1, got {strange[0]}. "
            "`llr > 0` turns LLRs into bits."
        )
