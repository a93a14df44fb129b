"""A demapper and a belief-propagation decoder that take turns."""

import functools
import inspect
import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import keras
import tensorflow as tf

from ...codes.interleaving import Deinterleaver, Interleaver
from ...codes.ldpc import BPDecoder
from ...core import checks
from ...core.layer import Brick, register
from ...core.snr import checked_no, resolve_no
from ...core.tensors import as_real, as_rows, as_signal, from_rows, last_axis, shape_of
from ...core.tracing import in_export, in_xla
from ...modulation import Demapper
from . import kernel
from .gradients import Rows, recomputed, with_gradient_of
from .kernel import LARGEST_PRIOR

_as_written = tf.autograph.experimental.do_not_convert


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


class _Step(NamedTuple):
    """The results of one iteration, with a row per codeword."""

    memory: _Memory
    demapped: tf.Tensor
    decoded: tf.Tensor
    output: tf.Tensor
    done: tf.Tensor


def _checked_demapper(demapper: Any) -> Any:
    if isinstance(demapper, type) or not callable(demapper):
        raise TypeError(f"`demapper` must be a layer or a list of layers, got {demapper!r}.")
    taken = inspect.signature(getattr(demapper, "call", demapper)).parameters
    if "prior" not in taken and not any(p.kind is p.VAR_KEYWORD for p in taken.values()):
        raise TypeError(
            f"`demapper` must take `(y, no, prior=...)`, got a `{type(demapper).__name__}` that "
            f"takes ({', '.join(taken)})."
        )
    return demapper


@register
class IDDReceiver(Brick):
    r"""Iterative demapping and decoding: Algorithm 1 of Cammerer et al.

    .. math:: L = \operatorname{demap}(y, N_0, L_A), \qquad
              \hat L = \operatorname{decode}(L - L_A), \qquad L_A \leftarrow \hat L - (L - L_A)

    The prior :math:`L_A` starts at 0, and is limited to ±30. The decoder keeps its messages from
    one iteration to the next. `(y, no)`, with one codeword's samples along the last axis of `y`,
    gives the LLRs that the decoder `returns`. If it has `early_stop`, a codeword is left as it is
    once it satisfies every check, and costs nothing more (under XLA it is only held still).

    Args:
        demapper: Maps `(y, no, prior=...)` to a-posteriori LLRs `[..., n]`, which include the
            prior. It may have memory along a row of `y`. A list gives each iteration its own.
        decoder: A `BPDecoder`. Its own number of iterations is not used.
        iterations: How many times the demapper runs, at most.
        bp_iterations: Decoder iterations after each demapping.
        interleaver: The transmitter's `Interleaver` between encoder and mapper, if it has one.
        no: The noise variance for calls that give none. Otherwise the demapper's own is used.
        native: Whether one C++ kernel may run the whole loop, if `demapper` is a `Demapper`.
            Otherwise demapper and decoder each use their own.

    Example:
        >>> code, points = e2e.LDPCCode.wifi(648, "1/2"), e2e.Constellation.qam(4)
        >>> receiver = e2e.IDDReceiver(e2e.Demapper(points), e2e.BPDecoder(code))
        >>> transmitter = [e2e.LDPCEncoder(code), e2e.Mapper(points)]
        >>> link = e2e.Link(transmitter, e2e.AWGN(seed=1), receiver, num_bits=code.k)
        >>> bool(np.all(link(np.ones((10, code.k)), ebno_db=6.0) > 0))
        True
    """

    def __init__(
        self,
        demapper: Any,
        decoder: BPDecoder,
        iterations: int = 40,
        bp_iterations: int = 1,
        interleaver: Interleaver | None = None,
        *,
        no: Any = None,
        native: bool = True,
        **kwargs: Any,
    ) -> None:
        kwargs.setdefault("dtype", checks.instance("decoder", decoder, BPDecoder).dtype_policy)
        super().__init__(**kwargs)
        self.iterations = checks.integer("iterations", iterations, 1, 2**31 - 1)
        self.bp_iterations = checks.integer("bp_iterations", bp_iterations, 1, 2**31 - 1)
        if isinstance(demapper, Sequence) and not isinstance(demapper, str):
            if len(demapper) != self.iterations:
                raise ValueError(
                    f"`demapper` as a list must have one layer for each of the {self.iterations} "
                    f"`iterations`, got {len(demapper)}."
                )
            self.demapper = [_checked_demapper(one) for one in demapper]
        else:
            self.demapper = _checked_demapper(demapper)
        self.decoder = decoder
        self.interleaver = interleaver
        self._deinterleaver = None if interleaver is None else Deinterleaver(interleaver)
        if interleaver is not None and interleaver.n != decoder.code.n:
            raise ValueError(
                f"`interleaver` must have the code's length {decoder.code.n}, got {interleaver.n}."
            )
        self.no = checked_no(no)
        self.native = checks.flag("native", native)

    def build(self, input_shape: Any = None) -> None:
        """The demapper builds itself when the first signal reaches it."""

    @_as_written
    def call(self, y: tf.Tensor, no: Any = None, training: Any = None) -> tf.Tensor:
        y, given = self._received(y, no, training)
        if kernel.serves(self, given["no"]):
            rows = with_gradient_of(
                functools.partial(self._freezing, training=training),
                lambda given: kernel.run_kernel(self, given["y"], given["no"]),
                given,
            )
        elif in_xla() and not in_export():
            rows = with_gradient_of(
                functools.partial(self._freezing, training=training),
                functools.partial(self._freezing, training=training, forward_only=True),
                given,
            )
        elif self.decoder.early_stop and not in_export():
            rows = self._dropping(given, training)
        else:
            rows = self._freezing(given, training, forward_only=in_export())
        return from_rows(rows, y)

    @_as_written
    def unroll(self, y: Any, no: Any = None, training: Any = None) -> IDDTrace:
        """Run every iteration on every codeword, and return the LLRs of each, with gradients.

        With `training=True` the gradient runs a neural demapper again, and does not keep its hidden
        layers for every iteration.

        Returns:
            A named tuple of tensors with the iteration as a new first axis. `prior` is what the
            demapper was given, `demapper` what it returned, and `decoder` the decoder's
            a-posteriori LLRs. They are `[iterations, ..., n]`, in the order in which the bits
            reach the mapper. So `demapper - prior` is the demapper's extrinsic part, and
            `decoder - (demapper - prior)` the decoder's. `output` is what the layer would return
            after each iteration, if no codeword stopped early.

        Example:
            >>> code, points = e2e.LDPCCode.wifi(648, "1/2"), e2e.Constellation.qam(4)
            >>> receiver = e2e.IDDReceiver(e2e.Demapper(points), e2e.BPDecoder(code), 5)
            >>> trace = receiver.unroll(tf.ones([10, 162], tf.complex64), 0.1)
            >>> trace.demapper.shape, trace.output.shape
            (TensorShape([5, 10, 648]), TensorShape([5, 10, 324]))
        """
        y, given = self._received(y, no, training)

        def step(demapper: Any, i: tf.Tensor, state: tuple) -> tuple:
            memory, history = state
            new = self._iterate(demapper, given, memory, training)
            llrs = (memory.prior, new.demapped, self._interleaved(new.decoded), new.output)
            return new.memory, [past.write(i, x) for past, x in zip(history, llrs, strict=True)]

        memory, output = self._start(given)
        history = [
            tf.TensorArray(x.dtype, self.iterations, element_shape=x.shape)
            for x in (*[memory.prior] * 3, output)
        ]
        _, history = self._loop(step, (memory, history))
        leading = [self.iterations, *shape_of(y)[:-1]]
        stacks = [past.stack() for past in history]
        return IDDTrace(*(tf.reshape(x, [*leading, x.shape[-1]]) for x in stacks))

    def _dropping(self, given: Rows, training: Any) -> tf.Tensor:
        """Each iteration works on the codewords that are not done, and on no others."""
        shared = {name: x for name, x in given.items() if x is None or x.shape.rank == 0}

        def step(demapper: Any, i: tf.Tensor, state: tuple) -> tuple:
            (places, own, memory), output = state
            new = self._iterate(demapper, {**shared, **own}, memory, training)
            ends = new.done | tf.equal(i, self.iterations - 1)
            leaving, staying = tf.where(ends)[:, 0], tf.where(~ends)[:, 0]
            output = tf.tensor_scatter_nd_update(
                output, tf.gather(places, leaving)[:, None], _take(new.output, leaving)
            )
            rest = (places, own, new.memory)
            return tf.nest.map_structure(lambda x: _take(x, staying), rest), output

        memory, output = self._start(given)
        own = {name: x for name, x in given.items() if name not in shared}
        state = (tf.range(tf.shape(output)[0]), own, memory), output
        found = self._loop(step, state, lambda state: tf.size(state[0][0]) > 0, shrinks=True)[1]
        return tf.ensure_shape(found, output.shape)

    def _freezing(self, given: Rows, training: Any, forward_only: bool = False) -> tf.Tensor:
        """Each iteration works on all codewords. Those that are done keep their result."""

        def step(demapper: Any, _: tf.Tensor, state: tuple) -> tuple:
            memory, output, done = state
            new = self._iterate(demapper, given, memory, training)
            output = tf.where(done[:, None], output, new.output)
            return new.memory, output, done | (new.done & self.decoder.early_stop)

        memory, output = self._start(given)
        state = memory, output, tf.zeros(shape_of(output)[:1], tf.bool)
        return self._loop(
            step, state, lambda state: ~tf.reduce_all(state[2]), forward_only=forward_only
        )[1]

    def _loop(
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
            demappers = [demapper for demapper, count in self._turns() for _ in range(count)]
            for i, demapper in enumerate(demappers):
                state = step(demapper, tf.constant(i), state)
            return state
        start = 0
        for demapper, count in self._turns():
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

    def _turns(self) -> list[tuple[Any, int]]:
        """Each demapper, and for how many iterations in a row it serves."""
        if not isinstance(self.demapper, Sequence):
            return [(self.demapper, self.iterations)]
        runs = [list(run) for _, run in itertools.groupby(self.demapper, id)]
        return [(run[0], len(run)) for run in runs]

    def _iterate(self, demapper: Any, given: Rows, memory: _Memory, training: Any) -> _Step:
        demapped = self._demap(demapper, given, memory.prior, training)
        extrinsic = demapped - memory.prior
        if self._deinterleaver is not None:
            extrinsic = self._deinterleaver.call(extrinsic)
        state = self.decoder.resume(extrinsic, memory.messages, self.bp_iterations)
        decoded, info, messages = (tf.cast(x, extrinsic.dtype) for x in state[:3])
        prior = self._interleaved(
            tf.clip_by_value(decoded - extrinsic, -LARGEST_PRIOR, LARGEST_PRIOR)
        )
        return _Step(
            _Memory(*map(_shaped_like, (prior, messages), memory)),
            demapped,
            decoded,
            info if self.decoder.returns == "info" else decoded,
            state.done,
        )

    def _demap(self, demapper: Any, given: Rows, prior: tf.Tensor, training: Any) -> tf.Tensor:
        is_layer = isinstance(demapper, keras.layers.Layer)
        mode = {"training": training} if is_layer and training is not None else {}
        inputs = {name: x for name, x in {**given, "prior": prior}.items() if x is not None}

        def demap(inputs: Rows) -> tf.Tensor:
            return demapper(inputs["y"], inputs.get("no"), prior=inputs["prior"], **mode)

        # `Demapper` keeps none of its insides anyway.
        if is_layer and training and not isinstance(demapper, Demapper):
            llr = recomputed(demap, demapper, inputs)
        else:
            llr = demap(inputs)
        llr = as_real("The demapper's output", llr, self.compute_dtype)
        return _shaped_like(last_axis("demapper(y)", llr, self.decoder.code.n), prior)

    def _interleaved(self, llr: tf.Tensor) -> tf.Tensor:
        return llr if self.interleaver is None else self.interleaver.call(llr)

    def _start(self, given: Rows) -> tuple[_Memory, tf.Tensor]:
        """The memory and the output before the first iteration."""
        code, rows = self.decoder.code, shape_of(given["y"])[0]
        widths = code.n, code.H.nnz, code.k if self.decoder.returns == "info" else code.n
        prior, messages, output = (tf.zeros([rows, w], self.compute_dtype) for w in widths)
        return _Memory(prior, messages), output

    def _received(self, y: Any, no: Any, training: Any) -> tuple[tf.Tensor, Rows]:
        """`y` checked, and the demapper's `y` and `no` with a row per codeword."""
        y = last_axis("y", as_signal("y", y, self.compute_dtype))
        if no is not None or self.no is not None:
            no = resolve_no(self, no, y)
        if no is not None and no.shape.rank:
            if no.shape[-1] == 1:
                no = tf.reshape(tf.broadcast_to(no, [*shape_of(y)[:-1], 1]), [-1])
            else:
                no = as_rows(tf.broadcast_to(no, shape_of(y)))
        given = {"y": as_rows(y), "no": no}
        for demapper, _ in self._turns():
            self._check_length(getattr(demapper, "bits_per_symbol", None), y)
            if not getattr(demapper, "built", True):  # Weights cannot be created in a loop.
                self._demap(demapper, given, self._start(given)[0].prior, training)
        return y, given

    def _check_length(self, m: int | None, y: tf.Tensor) -> None:
        n, symbols = self.decoder.code.n, y.shape[-1]
        if m is not None and symbols is not None and symbols * m != n:
            raise ValueError(
                f"The last axis of `y` must hold one codeword of {n} bits, got {symbols} symbols "
                f"of {m} bits."
            )

    def _setting(self, name: str) -> Any:
        if name != "demapper":
            return super()._setting(name)
        for demapper, _ in self._turns():
            if not isinstance(demapper, keras.layers.Layer):
                raise TypeError(
                    f"The receiver cannot be saved, because {demapper!r} is not a Keras layer. "
                    "Wrap it in a registered layer, or use `save_weights`."
                )
        return list(self.demapper) if isinstance(self.demapper, Sequence) else self.demapper


def _shaped_like(x: tf.Tensor, like: tf.Tensor) -> tf.Tensor:
    return tf.ensure_shape(x, like.shape)


def _take(x: tf.Tensor, rows: tf.Tensor) -> tf.Tensor:
    """`x[rows]`. Unlike `tf.gather`, this has a dense gradient, which a loop can carry."""
    return tf.gather_nd(x[None], tf.stack([0 * rows, rows], 1))
