"""The loop of `IDDReceiver` in TensorFlow, with a row per codeword. It defines the results."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import keras
import tensorflow as tf

from ...codes.interleaving import Deinterleaver, Interleaver
from ...codes.ldpc import BPDecoder
from ...core.routing import is_container, run_steps
from ...core.side_values import Notes, SideValues
from ...core.tensors import as_real, last_axis, merge_last, shape_of, split_last
from ...core.tracing import in_xla
from ...modulation import Demapper
from .demappers import Turn, has_antenna_axis, num_streams, run_demapper
from .gradients import Rows, recomputed
from .kernel import LARGEST_PRIOR


class IDDTrace(NamedTuple):
    """What `IDDReceiver.unroll` returns."""

    prior: tf.Tensor
    demapper: tf.Tensor
    decoder: tf.Tensor
    output: tf.Tensor


class _Memory(NamedTuple):
    """What one iteration leaves for the next, with a row per codeword."""

    prior: tf.Tensor
    messages: tf.Tensor


class _Iteration(NamedTuple):
    """The results of one iteration, with a row per codeword."""

    memory: _Memory
    demapped: tf.Tensor
    decoded: tf.Tensor
    output: tf.Tensor
    done: tf.Tensor


@dataclasses.dataclass(frozen=True)
class Loop:
    """The parts of one call of an `IDDReceiver`. Each method is `given` `y` and its side values."""

    turns: list[Turn]
    decoder: BPDecoder
    bp_iterations: int
    interleaver: Interleaver | None
    deinterleaver: Deinterleaver | None
    training: bool | None
    notes: Notes
    dtype: str

    @property
    def iterations(self) -> int:
        return sum(turn.iterations for turn in self.turns)

    def unroll(self, given: Rows) -> IDDTrace:
        """Every iteration on every codeword."""

        def step(demapper: Any, i: tf.Tensor, state: tuple) -> tuple:
            memory, history = state
            new = self._iterate(demapper, given, memory)
            llrs = (memory.prior, new.demapped, self._interleaved(new.decoded), new.output)
            return new.memory, [past.write(i, x) for past, x in zip(history, llrs, strict=True)]

        memory, output = self.start(given)
        history = [
            tf.TensorArray(x.dtype, self.iterations, element_shape=x.shape)
            for x in (*[memory.prior] * 3, output)
        ]
        _, history = self._repeat(step, (memory, history))
        return IDDTrace(*(past.stack() for past in history))

    def dropping(self, given: Rows) -> tf.Tensor:
        """Each iteration works on the codewords that are not done, and on no others."""
        shared = {name: x for name, x in given.items() if x is None or x.shape.rank == 0}

        def step(demapper: Any, i: tf.Tensor, state: tuple) -> tuple:
            (places, own, memory), output = state
            new = self._iterate(demapper, {**shared, **own}, memory)
            ends = new.done | tf.equal(i, self.iterations - 1)
            leaving, staying = tf.where(ends)[:, 0], tf.where(~ends)[:, 0]
            output = tf.tensor_scatter_nd_update(
                output, tf.gather(places, leaving)[:, None], _take(new.output, leaving)
            )
            rest = (places, own, new.memory)
            return tf.nest.map_structure(lambda x: _take(x, staying), rest), output

        memory, output = self.start(given)
        own = {name: x for name, x in given.items() if name not in shared}
        state = (tf.range(tf.shape(output)[0]), own, memory), output
        found = self._repeat(step, state, lambda state: tf.size(state[0][0]) > 0, shrinks=True)[1]
        return tf.ensure_shape(found, output.shape)

    def freezing(self, given: Rows, forward_only: bool = False) -> tf.Tensor:
        """Each iteration works on all codewords. Those that are done keep their result."""

        def step(demapper: Any, _: tf.Tensor, state: tuple) -> tuple:
            memory, output, done = state
            new = self._iterate(demapper, given, memory)
            output = tf.where(done[:, None], output, new.output)
            return new.memory, output, done | (new.done & self.decoder.early_stop)

        memory, output = self.start(given)
        state = memory, output, tf.zeros(shape_of(output)[:1], tf.bool)
        return self._repeat(
            step, state, lambda state: ~tf.reduce_all(state[2]), forward_only=forward_only
        )[1]

    def _repeat(
        self,
        step: Callable[[Any, tf.Tensor, Any], Any],
        state: Any,
        goes_on: Callable[[Any], Any] = lambda _: True,
        shrinks: bool = False,
        forward_only: bool = False,
    ) -> Any:
        """`state = step(demapper, i, state)` for each iteration `i`, while `goes_on(state)`."""

        def holds(end: int, i: tf.Tensor, state: Any) -> tf.Tensor:
            return (i < end) & goes_on(state)

        def body(demapper: Any, i: tf.Tensor, state: Any) -> tuple:
            return i + 1, step(demapper, i, state)

        shapes = None
        if shrinks:
            any_rows = tf.nest.map_structure(lambda x: tf.TensorShape([None, *x.shape[1:]]), state)
            shapes = tf.TensorShape([]), any_rows
        # XLA cannot differentiate a loop in which a layer asks for a shape.
        if in_xla() and not forward_only:
            demappers = [demapper for demapper, count in self.turns for _ in range(count)]
            for i, demapper in enumerate(demappers):
                state = step(demapper, tf.constant(i), state)
            return state
        start = 0
        for demapper, count in self.turns:
            _, state = tf.while_loop(
                functools.partial(holds, start + count),
                functools.partial(body, demapper),
                (tf.constant(start), state),
                shape_invariants=shapes,
                parallel_iterations=1,
                maximum_iterations=count,
            )
            start += count
        return state

    def _iterate(self, demapper: Any, given: Rows, memory: _Memory) -> _Iteration:
        demapped = self.demap(demapper, given, memory.prior)
        extrinsic = demapped - memory.prior
        if self.deinterleaver is not None:
            extrinsic = self.deinterleaver.call(extrinsic)
        state = self.decoder.resume(extrinsic, memory.messages, self.bp_iterations)
        decoded, info, messages = (tf.cast(x, extrinsic.dtype) for x in state[:3])
        feedback = decoded - tf.cast(self.decoder.to_fixed_point(extrinsic), extrinsic.dtype)
        prior = self._interleaved(tf.clip_by_value(feedback, -LARGEST_PRIOR, LARGEST_PRIOR))
        return _Iteration(
            _Memory(*map(_shaped_like, (prior, messages), memory)),
            demapped,
            decoded,
            info if self.decoder.returns == "info" else decoded,
            state.done,
        )

    def demap(
        self, steps: list[Any], given: Rows, prior: tf.Tensor, recompute: bool = True
    ) -> tf.Tensor:
        *inner, last = steps
        inputs = {name: x for name, x in {**given, "prior": prior}.items() if x is not None}
        names, antennas = list(inputs), has_antenna_axis(steps)
        if antennas:
            inputs["prior"] = split_last(prior, self.decoder.code.n // num_streams(given, steps))

        def demap(inputs: Rows) -> tf.Tensor:
            side = SideValues({name: inputs[name] for name in names if name != "y"}, self.notes)
            side.update({} if self.training is None else {"training": self.training})
            if is_container(last):
                return run_steps(steps, inputs["y"], side)[0]
            y, side = run_steps(inner, inputs["y"], side)
            return run_demapper(last, y, side)

        # `Demapper` keeps none of its insides anyway.
        is_network = isinstance(last, keras.layers.Layer) and not isinstance(last, Demapper)
        if recompute and self.training and is_network and not inner:
            llr = recomputed(demap, last, inputs)
        else:
            llr = demap(inputs)
        llr = as_real("The demapper's output", llr, self.dtype)
        llr = merge_last(llr) if antennas else llr
        return _shaped_like(last_axis("demapper(y)", llr, self.decoder.code.n), prior)

    def _interleaved(self, llr: tf.Tensor) -> tf.Tensor:
        return llr if self.interleaver is None else self.interleaver.call(llr)

    def start(self, given: Rows) -> tuple[_Memory, tf.Tensor]:
        """The memory and the output before the first iteration."""
        code, rows = self.decoder.code, shape_of(given["y"])[0]
        widths = code.n, code.H.nnz, code.k if self.decoder.returns == "info" else code.n
        prior, messages, output = (tf.zeros([rows, w], self.dtype) for w in widths)
        return _Memory(prior, messages), output


def _shaped_like(x: tf.Tensor, like: tf.Tensor) -> tf.Tensor:
    return tf.ensure_shape(x, like.shape)


def _take(x: tf.Tensor, rows: tf.Tensor) -> tf.Tensor:
    """`x[rows]`. Unlike `tf.gather`, this has a dense gradient, which a loop can carry."""
    return tf.gather_nd(x[None], tf.stack([0 * rows, rows], 1))
