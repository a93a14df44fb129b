"""A demapper and a belief-propagation decoder that take turns."""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import keras
import tensorflow as tf

from ...codes.interleaving import Deinterleaver, Interleaver
from ...codes.ldpc import BPDecoder
from ...core import checks
from ...core.chain import innermost
from ...core.layer import Brick, register
from ...core.routing import is_container, names_taken, run_steps
from ...core.side_values import Notes, SideValues
from ...core.snr import checked_no, resolve_no
from ...core.tensors import (
    as_real,
    as_rows,
    as_signal,
    from_rows,
    last_axis,
    merge_last,
    shape_of,
    split_last,
)
from ...core.tracing import in_export, in_xla
from ...core.types import NoiseVariance, Steps, TensorLike
from ...modulation import Demapper
from . import kernel
from .codewords import by_codeword
from .demappers import (
    checked_demapper,
    has_antenna_axis,
    is_per_iteration,
    num_streams,
    run_demapper,
    split_at_prior,
)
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


class _Iteration(NamedTuple):
    """The results of one iteration, with a row per codeword."""

    memory: _Memory
    demapped: tf.Tensor
    decoded: tf.Tensor
    output: tf.Tensor
    done: tf.Tensor


@register
class IDDReceiver(Brick):
    r"""Iterative demapping and decoding: Algorithm 1 of Cammerer et al.

    .. math:: L = \operatorname{demap}(y, N_0, L_A), \qquad
              \hat L = \operatorname{decode}(L - L_A), \qquad L_A \leftarrow \hat L - (L - L_A)

    This is BICM-ID. The prior :math:`L_A` starts at 0, and is limited to ±30. The decoder keeps its
    messages from one iteration to the next. If it has `early_stop`, a codeword is left as it is
    once its syndrome is zero, and costs nothing more (under XLA it is only held still). The
    probabilities of a shaped constellation are part of :math:`L - L_A`, and never of :math:`L_A`.

    Args:
        demapper: Maps `(y, no, prior=...)` to a-posteriori LLRs `[..., n]`, which include the
            prior. It may have memory along a row of `y`. A list such as
            `[LMMSEEqualizer(), Demapper(points)]` is applied in turn, and the layers before the
            first that takes `prior` run only once. A list in which all take `prior` gives each
            iteration its own. With a `MIMODetector`, a codeword lies on all streams, as
            `SplitAntennas` shares it out.
        decoder: A `BPDecoder`. Its own number of iterations is not used.
        iterations: How many times the demapper runs, at most.
        bp_iterations: Decoder iterations after each demapping.
        interleaver: The transmitter's `Interleaver` between encoder and mapper, if it has one.
        no: The noise variance for calls that give none. Otherwise the demapper's own is used.
        native: Whether one C++ kernel may run the whole loop, if `demapper` is a `Demapper`.
            Otherwise demapper and decoder each use their own.

    Call arguments:
        y: The samples of one codeword, `[..., n]`, or `[..., rx, n]` for a `MIMODetector`.
        no: The noise variance.
        training: Whether the demapper is in training.
        **side: Other side values, such as `h`, for the layers of `demapper` that take them. Their
            first axes are the leading axes of `y`.

    Returns:
        The LLRs that the decoder `returns`: `[..., k]`, or those of the codeword.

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
        demapper: Steps,
        decoder: BPDecoder,
        iterations: int = 40,
        bp_iterations: int = 1,
        interleaver: Interleaver | None = None,
        *,
        no: NoiseVariance | None = None,
        native: bool = True,
        **kwargs: Any,
    ) -> None:
        kwargs.setdefault("dtype", checks.instance("decoder", decoder, BPDecoder).dtype_policy)
        super().__init__(**kwargs)
        self.iterations = checks.integer("iterations", iterations, 1, 2**31 - 1)
        self.bp_iterations = checks.integer("bp_iterations", bp_iterations, 1, 2**31 - 1)
        self.demapper = checked_demapper(demapper, self.iterations)
        self.decoder = decoder
        self.interleaver = interleaver
        self._deinterleaver = None if interleaver is None else Deinterleaver(interleaver)
        if interleaver is not None and interleaver.n != decoder.code.n:
            raise ValueError(
                f"`interleaver` must have the code's length {decoder.code.n}, got {interleaver.n}."
            )
        self.no = checked_no(no)
        self.native = checks.flag("native", native)
        self._notes = Notes()

    @property
    def has_one_demapper_per_iteration(self) -> bool:
        return is_per_iteration(self.demapper)

    def side_values_taken(self) -> set[str]:
        """`no`, `training`, and what the layers of `demapper` take, but for the prior."""
        names = {name for step in self._steps() for name in names_taken(step)}
        return names - {"prior"} | {"no", "training"}

    def build(self, input_shape: Any = None) -> None:
        """The demapper builds itself when the first signal reaches it."""

    @_as_written
    def call(
        self,
        y: tf.Tensor,
        no: NoiseVariance | None = None,
        training: bool | None = None,
        **side: Any,
    ) -> tf.Tensor:
        y, given = self._received(y, no, training, side)
        (*inner, last), _ = self._turns()[0]
        is_alone = not (inner or self.has_one_demapper_per_iteration)
        if is_alone and kernel.serves(self, last, given["no"]):
            rows = with_gradient_of(
                functools.partial(self._freezing, training=training),
                lambda given: kernel.run_kernel(self, last, given["y"], given["no"]),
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

    def demap(
        self,
        y: TensorLike,
        no: NoiseVariance | None = None,
        training: bool | None = None,
        *,
        prior: tf.Tensor,
        **side: Any,
    ) -> tf.Tensor:
        """The a-posteriori LLRs `[..., n]` of the first iteration's demapper, for this `prior`."""
        y, given = self._received(y, no, training, side)
        steps, _ = self._turns()[0]
        return from_rows(self._demap(steps, given, as_rows(prior), training, recompute=False), y)

    @_as_written
    def unroll(
        self,
        y: TensorLike,
        no: NoiseVariance | None = None,
        training: bool | None = None,
        **side: Any,
    ) -> IDDTrace:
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
        y, given = self._received(y, no, training, side)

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

    def _steps(self) -> list[Any]:
        return list(self.demapper) if isinstance(self.demapper, Sequence) else [self.demapper]

    def _turns(self) -> list[tuple[list[Any], int]]:
        """The layers that demap within the loop, and for how many iterations in a row."""
        if not self.has_one_demapper_per_iteration:
            return [(split_at_prior(self.demapper)[1], self.iterations)]
        runs = [list(run) for _, run in itertools.groupby(self._steps(), id)]
        return [(run[:1], len(run)) for run in runs]

    def _iterate(self, demapper: Any, given: Rows, memory: _Memory, training: Any) -> _Iteration:
        demapped = self._demap(demapper, given, memory.prior, training)
        extrinsic = demapped - memory.prior
        if self._deinterleaver is not None:
            extrinsic = self._deinterleaver.call(extrinsic)
        state = self.decoder.resume(extrinsic, memory.messages, self.bp_iterations)
        decoded, info, messages = (tf.cast(x, extrinsic.dtype) for x in state[:3])
        feedback = decoded - tf.cast(self.decoder.quantize(extrinsic), extrinsic.dtype)
        prior = self._interleaved(tf.clip_by_value(feedback, -LARGEST_PRIOR, LARGEST_PRIOR))
        return _Iteration(
            _Memory(*map(_shaped_like, (prior, messages), memory)),
            demapped,
            decoded,
            info if self.decoder.returns == "info" else decoded,
            state.done,
        )

    def _demap(
        self, steps: list[Any], given: Rows, prior: tf.Tensor, training: Any, recompute: bool = True
    ) -> tf.Tensor:
        *inner, last = steps
        inputs = {name: x for name, x in {**given, "prior": prior}.items() if x is not None}
        names, antennas = list(inputs), has_antenna_axis(steps)
        if antennas:
            inputs["prior"] = split_last(prior, self.decoder.code.n // num_streams(given, steps))

        def demap(inputs: Rows) -> tf.Tensor:
            side = SideValues({name: inputs[name] for name in names if name != "y"}, self._notes)
            side.update({} if training is None else {"training": training})
            if is_container(last):
                return run_steps(steps, inputs["y"], side)[0]
            y, side = run_steps(inner, inputs["y"], side)
            return run_demapper(last, y, side)

        # `Demapper` keeps none of its insides anyway.
        is_network = isinstance(last, keras.layers.Layer) and not isinstance(last, Demapper)
        if recompute and training and is_network and not inner:
            llr = recomputed(demap, last, inputs)
        else:
            llr = demap(inputs)
        llr = as_real("The demapper's output", llr, self.compute_dtype)
        llr = merge_last(llr) if antennas else llr
        return _shaped_like(last_axis("demapper(y)", llr, self.decoder.code.n), prior)

    def _interleaved(self, llr: tf.Tensor) -> tf.Tensor:
        return llr if self.interleaver is None else self.interleaver.call(llr)

    def _start(self, given: Rows) -> tuple[_Memory, tf.Tensor]:
        """The memory and the output before the first iteration."""
        code, rows = self.decoder.code, shape_of(given["y"])[0]
        widths = code.n, code.H.nnz, code.k if self.decoder.returns == "info" else code.n
        prior, messages, output = (tf.zeros([rows, w], self.compute_dtype) for w in widths)
        return _Memory(prior, messages), output

    def _received(self, y: Any, no: Any, training: Any, side: Any) -> tuple[tf.Tensor, Rows]:
        """A tensor with the leading axes of `y`, and the loop's inputs with a row per codeword."""
        y = last_axis("y", as_signal("y", y, self.compute_dtype))
        side = SideValues({**side, "no": self.no if no is None else no}, self._notes)
        if not self.has_one_demapper_per_iteration:
            side.update({} if training is None else {"training": training})
            y, side = run_steps(split_at_prior(self.demapper)[0], y, side)
        looped = [step for steps, _ in self._turns() for step in steps]
        names = {name for step in looped for name in names_taken(step)} - {"prior", "training"}
        taken = side.take(looped[0], names | {"no"}, y)
        side.warn_of_untaken()
        no = resolve_no(self, taken.pop("no"), y) if "no" in taken else None
        antennas = has_antenna_axis(looped)
        if antennas and y.shape.rank < 2:
            raise ValueError(f"`y` must have shape [..., rx, n], got {tuple(y.shape)}.")
        given = by_codeword(y, no, taken, 2 if antennas else 1)
        streams = num_streams(given, looped) if antennas else 1
        for steps, _ in self._turns():
            if len(steps) == 1:
                self._check_length(getattr(steps[0], "bits_per_symbol", None), y, streams)
            # Weights cannot be created in a loop.
            if not all(getattr(step, "built", True) for step in [*steps, *innermost(steps)]):
                self._demap(steps, given, self._start(given)[0].prior, training)
        return y[..., 0, :] if antennas else y, given

    def _check_length(self, m: int | None, y: tf.Tensor, streams: int) -> None:
        n, symbols = self.decoder.code.n, y.shape[-1]
        if m is not None and symbols is not None and streams * symbols * m != n:
            raise ValueError(
                f"The last axis of `y` must hold one codeword of {n} bits, got {symbols} symbols "
                f"of {m} bits{f' on each of {streams} streams' * (streams > 1)}."
            )

    def _setting(self, name: str) -> Any:
        if name != "demapper":
            return super()._setting(name)
        for demapper in self._steps():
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
