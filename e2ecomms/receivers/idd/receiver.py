"""A demapper and a belief-propagation decoder that take turns."""

import functools
from collections.abc import Sequence
from typing import Any

import keras
import tensorflow as tf

from ...codes.interleaving import Deinterleaver, Interleaver
from ...codes.ldpc import BPDecoder
from ...core import checks
from ...core.chain import innermost
from ...core.layer import Brick, register
from ...core.routing import names_taken, run_steps
from ...core.side_values import Notes, SideValues
from ...core.snr import checked_no, resolve_no
from ...core.tensors import as_rows, as_signal, from_rows, last_axis, shape_of
from ...core.tracing import in_export, in_xla
from ...core.types import NoiseVariance, Steps, TensorLike
from . import kernel
from .codewords import by_codeword
from .demappers import (
    checked_demapper,
    has_antenna_axis,
    in_turns,
    is_per_iteration,
    num_streams,
)
from .gradients import Rows, with_gradient_of
from .loop import IDDTrace, Loop

_as_written = tf.autograph.experimental.do_not_convert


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
        y, given, loop = self._prepared(y, no, training, side)
        *inner, last = loop.turns[0].steps
        is_alone = not (inner or self.has_one_demapper_per_iteration)
        if is_alone and kernel.serves(self, last, given["no"]):
            rows = with_gradient_of(
                loop.freezing,
                lambda given: kernel.run_kernel(self, last, given["y"], given["no"]),
                given,
            )
        elif in_xla() and not in_export():
            forward = functools.partial(loop.freezing, forward_only=True)
            rows = with_gradient_of(loop.freezing, forward, given)
        elif self.decoder.early_stop and not in_export():
            rows = loop.dropping(given)
        else:
            rows = loop.freezing(given, forward_only=in_export())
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
        y, given, loop = self._prepared(y, no, training, side)
        return from_rows(loop.demap(loop.turns[0].steps, given, as_rows(prior), recompute=False), y)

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
        y, given, loop = self._prepared(y, no, training, side)
        leading = [self.iterations, *shape_of(y)[:-1]]
        return IDDTrace(*(tf.reshape(x, [*leading, x.shape[-1]]) for x in loop.unroll(given)))

    def _steps(self) -> list[Any]:
        return list(self.demapper) if isinstance(self.demapper, Sequence) else [self.demapper]

    def _prepared(self, y: Any, no: Any, training: Any, side: Any) -> tuple[tf.Tensor, Rows, Loop]:
        """A tensor with the leading axes of `y`, the loop's inputs, and the loop."""
        y = last_axis("y", as_signal("y", y, self.compute_dtype))
        side = SideValues({**side, "no": self.no if no is None else no}, self._notes)
        before, turns = in_turns(self.demapper, self.iterations)
        if not self.has_one_demapper_per_iteration:
            side.update({} if training is None else {"training": training})
            y, side = run_steps(before, y, side)
        looped = [step for steps, _ in turns for step in steps]
        names = {name for step in looped for name in names_taken(step)} - {"prior", "training"}
        taken = side.take(looped[0], names | {"no"}, y)
        side.warn_of_untaken()
        no = resolve_no(self, taken.pop("no"), y) if "no" in taken else None
        antennas = has_antenna_axis(looped)
        if antennas and y.shape.rank < 2:
            raise ValueError(f"`y` must have shape [..., rx, n], got {tuple(y.shape)}.")
        given = by_codeword(y, no, taken, 2 if antennas else 1)
        streams = num_streams(given, looped) if antennas else 1
        loop = Loop(
            turns,
            self.decoder,
            self.bp_iterations,
            self.interleaver,
            self._deinterleaver,
            training,
            self._notes,
            self.compute_dtype,
        )
        for steps, _ in turns:
            if len(steps) == 1:
                self._check_length(getattr(steps[0], "bits_per_symbol", None), y, streams)
            # Weights cannot be created in a loop.
            if not all(getattr(step, "built", True) for step in [*steps, *innermost(steps)]):
                loop.demap(steps, given, loop.start(given)[0].prior)
        return y[..., 0, :] if antennas else y, given, loop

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
