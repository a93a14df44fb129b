"""The belief-propagation decoder as a layer."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import keras
import numpy as np
import tensorflow as tf

from ....core import checks
from ....core.gradients import with_gradient
from ....core.layer import Brick, register
from ....core.tensors import as_llrs, as_real, as_rows, from_rows, last_axis, require, shape_of
from ....core.types import TensorLike
from ...linear import LinearCode
from ...per_codeword import resized
from .definition import Definition, Tensors
from .fixed_point import FRACTION, FixedPoint, checked_format, fixed_point
from .graph import Graph
from .kernel import kernel_for, run_kernel
from .settings import BPSettings
from .weights import KINDS, MOST_DAMPING, SHARING, checked_kinds, is_per_iteration, weight_shape

_MAX_ITERATIONS = 2**31 - 1

# Nothing here needs AutoGraph, which would only make tracing slower.
_as_written = tf.autograph.experimental.do_not_convert


class BPState(NamedTuple):
    """The state of belief propagation, which `BPDecoder.resume` and `BPDecoder.unroll` return.

    Attributes:
        codeword: The a-posteriori LLRs of the transmitted bits, `[..., n]`. Less the channel LLRs,
            as `BPDecoder.to_fixed_point` gives them, they are extrinsic.
        info: The a-posteriori LLRs of the information bits, `[..., k]`.
        messages: The check-to-variable messages, one for each 1 of `code.H`, row by row.
        done: Whether the syndrome of the hard decisions is zero: booleans `[...]`.

    Example:
        >>> state = e2e.BPDecoder(e2e.LinearCode([[1, 1]])).resume([3.0, -1.0])
        >>> state.messages.numpy().round(3), bool(state.done)
        (array([-1.,  3.], dtype=float32), True)
    """

    codeword: tf.Tensor
    info: tf.Tensor
    messages: tf.Tensor
    done: tf.Tensor


class _Solver:
    """Decodes on a graph: values from the kernel if it can, gradients from the definition."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self._definition = functools.cache(functools.partial(Definition, graph))

    @_as_written
    def __call__(self, settings: BPSettings, inputs: Tensors, native: bool) -> Tensors:
        def forward(given: Tensors) -> Tensors:
            if native and kernel_for(settings.fixed).serves(given["llr"].dtype):
                return run_kernel(self.graph, settings, given)
            return self._definition(settings)(given)

        return with_gradient(forward, lambda *x: self._definition(settings).gradient(*x), inputs)


@register
class BPDecoder(Brick):
    r"""Decode an LDPC code, or any `LinearCode`, by belief propagation on its Tanner graph.

    .. math::
        L_v = \ell_v + \sum_c m_{cv}, \qquad x_{vc} = L_v - m_{cv}, \qquad
        m_{cv} = (-1)^d \, 2 \operatorname{artanh} \prod_{u \ne v} \tanh \frac{x_{uc}}{2}

    :math:`\ell = \log P(1)/P(0)` is a channel LLR and :math:`L` an a-posteriori LLR. :math:`x` is a
    variable-to-check message, and :math:`m` a check-to-variable message from a check node of degree
    :math:`d`. The results are finite even for infinite inputs: channel LLRs are limited to ±1e9,
    sum-product messages to ±20 and min-sum messages to ±1e6.

    Weighted BP (Nachmani et al., 2018) adds parameters to this. With the rule's message :math:`f`,

    .. math::
        L_v = w_v \ell_v + \sum_c m_{cv}, \qquad
        m_{cv} \leftarrow \gamma_{cv} m_{cv}
        + (1 - \gamma_{cv}) \, w_{cv} \operatorname{sign}(f) \max(|f| - \beta_{cv}, 0)

    They start so that nothing changes. `NeuralBP` trains them with a loss on every iteration.

    With `message_bits`, min-sum runs in fixed point: LLRs are whole multiples of `llr_step` and
    saturate, and factors are multiples of 1/128. The results are the same bits on every path, and
    the gradient passes straight through each rounding. The manual's page on decoding has the
    arithmetic in full.

    Args:
        code: An `LDPCCode` or a `LinearCode`.
        iterations: How many times each check node is updated, at most.
        rule: `"sum-product"`, as above, or `"min-sum"`, whose messages have the same sign and the
            magnitude `scale * max(min |x| - offset, 0)`.
        schedule: `"flooding"` updates all checks at once. `"layered"` updates them one after
            another in row order, and needs about half as many iterations.
        early_stop: Whether a codeword is left as it is after the first iteration at which its
            syndrome is zero. Turn it off to train through a fixed number of them.
        returns: `"info"` for the `k` information bits, `"codeword"` for the `n` transmitted bits.
        scale: The factor of normalised min-sum.
        offset: The offset of offset min-sum.
        weighted: What is trainable: some of `"messages"` (`edge_weights`, :math:`w_{cv}`),
            `"channel"` (`channel_weights`, :math:`w_v`), `"offsets"` (`offsets`, :math:`\beta`)
            and `"damping"` (`damping_factors`, :math:`\gamma`). `True` is `"messages"` alone.
            There is a number for each 1 of `code.H`, row by row, or for each of its columns.
        shared: What shares each of those numbers: the `"iterations"` (shape `[edges]`), the
            `"edges"` and columns (`[iterations, 1]`), `"all"` (`[1]`) or `"none"`
            (`[iterations, edges]`).
        damping: :math:`\gamma`, from 0 to 0.99, or where it starts if it is trainable.
        message_bits: `None` for floating point, or 3 to 16: the width of channel LLRs,
            variable-to-check messages and a-posteriori LLRs, sign included. 16 is faster than
            floating point, and up to 8 faster still. It needs `rule="min-sum"`.
        check_bits: The width of check-to-variable messages. At most, and by default, one less.
        llr_step: The LLR of the least significant bit. By default 1 for 5 bits, 1/2 for 6, 1/4
            for 7 and 8, and 1/32 for 16.
        native: Whether the C++ kernel may take the forward pass. See `kernel_info`.

    Call arguments:
        llr: Channel LLRs, `[..., n]`.

    Returns:
        A-posteriori LLRs, `[..., k]` or `[..., n]`.

    Example:
        >>> code = e2e.LDPCCode([[1, 1, 1]])
        >>> decoder = e2e.BPDecoder(code, iterations=1, returns="codeword")
        >>> decoder([-1.0, -2.0, -3.0]).numpy().round(3)
        array([-2.693, -2.891, -3.735], dtype=float32)
        >>> fixed = e2e.BPDecoder(code, 1, "min-sum", message_bits=4, llr_step=1)
        >>> fixed.resume([-1.2, -4.7, -20.0]).codeword.numpy()  # Messages stop at 3, the rest at 7.
        array([-4., -6., -7.], dtype=float32)
    """

    edge_weights: keras.Variable | None
    channel_weights: keras.Variable | None
    offsets: keras.Variable | None
    damping_factors: keras.Variable | None
    _added = ("shared", "damping", "message_bits", "check_bits", "llr_step")

    def __init__(
        self,
        code: LinearCode,
        iterations: int = 20,
        rule: str = "sum-product",
        schedule: str = "flooding",
        early_stop: bool = True,
        returns: str = "info",
        *,
        scale: float = 1.0,
        offset: float = 0.0,
        weighted: bool | Sequence[str] = False,
        shared: str = "iterations",
        damping: float = 0.0,
        message_bits: int | None = None,
        check_bits: int | None = None,
        llr_step: float | None = None,
        native: bool = True,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.code = checks.instance("code", code, LinearCode)
        self.iterations = checks.integer("iterations", iterations, 1, _MAX_ITERATIONS)
        self.rule = checks.choice("rule", rule, ("sum-product", "min-sum"))
        self.schedule = checks.choice("schedule", schedule, ("flooding", "layered"))
        self.early_stop = checks.flag("early_stop", early_stop)
        self.returns = checks.choice("returns", returns, ("info", "codeword"))
        self.scale = checks.positive("scale", scale, high=2)
        self.offset = checks.number("offset", offset, low=0)
        self.weighted = checked_kinds(weighted)
        self.shared = checks.choice("shared", shared, SHARING)
        self.damping = checks.number("damping", damping, 0, MOST_DAMPING)
        self.message_bits, self.check_bits, self.llr_step = checked_format(
            message_bits, check_bits, llr_step
        )
        self.native = checks.flag("native", native)
        if rule != "min-sum" and (self.scale, self.offset) != (1, 0):
            raise ValueError(
                f"`scale` and `offset` need `rule='min-sum'`, got scale={scale!r} and "
                f"offset={offset!r} with rule={rule!r}."
            )
        if shared != "iterations" and not self.weighted:
            raise ValueError(f"`shared` needs `weighted`, got shared={shared!r} with no weights.")
        self._fixed = self._checked_fixed_point()
        self._solve = _Solver(Graph(code))
        learned = ("messages",) if self.weighted is True else self.weighted or ()
        for name, kind in KINDS.items():
            weight = None
            if name in learned:
                start = {"offsets": 0.0, "damping": self.damping}.get(name, 1.0)
                weight = self.add_weight(
                    weight_shape(shared, self.iterations, self._size_of(name)),
                    keras.initializers.Constant(start),
                    constraint=kind.constraint,
                    name=kind.attribute,
                )
            setattr(self, kind.attribute, weight)
        self.built = True  # `resume` may be all that is ever called.

    def call(self, llr: tf.Tensor) -> tf.Tensor:
        llr = self._as_input(llr)
        inputs = {"llr": as_rows(llr), **self._weights_for(self.iterations)}
        outputs = self._decode(inputs, self.iterations, (self.returns,))
        return from_rows(outputs[self.returns], llr)

    @_as_written
    def resume(
        self, llr: TensorLike, messages: TensorLike | None = None, iterations: int | None = None
    ) -> BPState:
        """Go on decoding from the messages of an earlier call, with channel LLRs that may be new.

        Gradients flow through `llr`, `messages` and the weights. Every codeword gets at least one
        iteration, so drop the rows that are `done` to spend nothing more on them.

        Args:
            llr: Channel LLRs, `[..., n]`.
            messages: The `messages` that an earlier call returned, or `None` to start afresh.
            iterations: How many to run, at most. By default the decoder's own number.

        Returns:
            A `BPState`, whose fields have the leading axes of `llr`.

        Example:
            >>> decoder = e2e.BPDecoder(e2e.LDPCCode([[1, 1, 0], [0, 1, 1]]), rule="min-sum")
            >>> first = decoder.resume([4.0, -1.0, -2.0], iterations=1)
            >>> second = decoder.resume([4.0, -1.0, -2.0], first.messages, iterations=1)
            >>> bool(first.done), bool(second.done), second.codeword.numpy()
            (False, True, array([1., 1., 1.], dtype=float32))
        """
        if iterations is None:
            iterations = self.iterations
        iterations = checks.integer("iterations", iterations, 1, _MAX_ITERATIONS)
        llr = self._as_input(llr)
        inputs = {"llr": as_rows(llr), **self._weights_for(iterations)}
        if messages is not None:
            if is_per_iteration(self.shared):
                raise ValueError(
                    f"A decoder with shared={self.shared!r} has weights for each iteration, and "
                    "cannot tell which iteration `messages` come from. To resume it, as "
                    "`IDDReceiver` does, use shared='iterations' or 'all'."
                )
            inputs["messages"] = as_rows(self._as_messages(messages, llr))
        outputs = self._decode(inputs, iterations, BPState._fields)
        return _as_state(outputs, llr)

    @_as_written
    def unroll(self, llr: TensorLike) -> BPState:
        """Run every iteration on every codeword, and return the state after each, with gradients.

        Args:
            llr: Channel LLRs, `[..., n]`.

        Returns:
            A `BPState` whose fields have the iteration as a new first axis.

        Example:
            >>> decoder = e2e.BPDecoder(e2e.LinearCode([[1, 1, 0], [0, 1, 1]]), 2, "min-sum")
            >>> decoder.unroll([4.0, -1.0, -2.0]).codeword.numpy()
            array([[ 3.,  1., -3.],
                   [ 1.,  1.,  1.]], dtype=float32)
        """
        llr, weights = self._as_input(llr), self._weights_for(self.iterations)
        rows, states = as_rows(llr), []
        messages = tf.zeros([shape_of(rows)[0], self._solve.graph.num_edges], rows.dtype)
        for i in range(self.iterations):
            own = {key: x[i : i + 1] if x.shape[0] > 1 else x for key, x in weights.items()}
            outputs = self._decode({"llr": rows, "messages": messages, **own}, 1, BPState._fields)
            messages = outputs["messages"]
            states.append(_as_state(outputs, llr))
        return BPState(*map(tf.stack, zip(*states, strict=True)))

    @_as_written
    def to_fixed_point(self, llr: TensorLike) -> tf.Tensor:
        """Channel LLRs as the decoder takes them: rounded and saturated if it has `message_bits`.

        The a-posteriori LLRs less these are extrinsic.

        Example:
            >>> decoder = e2e.BPDecoder(e2e.LinearCode([[1, 1]]), rule="min-sum", message_bits=8)
            >>> decoder.to_fixed_point([0.3, -100.0]).numpy()
            array([  0.25, -31.75], dtype=float32)
        """
        llr = as_real("llr", llr, self.compute_dtype)
        return self._fixed.to_llrs(self._fixed.from_llrs(llr)) if self._fixed else llr

    def compute_output_shape(self, input_shape: tuple) -> tuple:
        length = self.code.k if self.returns == "info" else self.code.n
        return resized("llr", input_shape, self.code.n, length)

    def _checked_fixed_point(self) -> FixedPoint | None:
        if self.message_bits is None:
            return None
        if self.rule != "min-sum":
            raise ValueError(
                f"`message_bits` needs `rule='min-sum'`, got message_bits={self.message_bits} with "
                f"rule={self.rule!r}."
            )
        fixed = fixed_point(self.message_bits, self.check_bits, self.llr_step)
        if self.offset and not fixed.steps(self.offset):
            raise ValueError(
                f"`offset` is rounded to whole steps of {fixed.step:g}, so {self.offset:g} would "
                "do nothing. Give a smaller `llr_step`, or another offset."
            )
        if not fixed.factor(self.scale):
            raise ValueError(
                f"`scale` is rounded to multiples of 1/{FRACTION}, got {self.scale!r}."
            )
        return fixed

    def _as_input(self, llr: Any) -> tf.Tensor:
        kernel_checks = self.native and kernel_for(self._fixed).serves(self.compute_dtype)
        convert = as_real if kernel_checks else as_llrs
        return last_axis("llr", convert("llr", llr, self.compute_dtype), self.code.n)

    def _as_messages(self, messages: Any, llr: tf.Tensor) -> tf.Tensor:
        messages = as_real("messages", messages, self.compute_dtype)
        messages = last_axis("messages", messages, self._solve.graph.num_edges)
        expectation = "`messages` must have the leading axes of `llr`"
        if not messages.shape[:-1].is_compatible_with(llr.shape[:-1]):
            raise ValueError(
                f"{expectation} {tuple(llr.shape[:-1])}, got shape {tuple(messages.shape)}."
            )
        for ours, theirs in zip(shape_of(messages)[:-1], shape_of(llr), strict=False):
            if tf.is_tensor(ours) or tf.is_tensor(theirs):
                require(tf.equal(ours, theirs), tf.convert_to_tensor(ours), expectation)
        return messages

    def _size_of(self, kind: str) -> int:
        graph = self._solve.graph
        return graph.num_columns if kind == "channel" else graph.num_edges

    def _weights_for(self, iterations: int) -> Tensors:
        """The solver's `WEIGHTS` for the first `iterations`."""
        found, per_iteration = {}, is_per_iteration(self.shared)
        if self.damping:
            found["damping"] = tf.constant(
                self.damping,
                self.compute_dtype,
                [iterations if per_iteration else 1, self._size_of("damping")],
            )
        for name, kind in KINDS.items():
            if (weight := getattr(self, kind.attribute)) is None:
                continue
            if per_iteration and iterations > weight.shape[0]:
                raise ValueError(
                    f"`iterations` must be at most the {weight.shape[0]} that have weights, "
                    f"got {iterations}."
                )
            sets = weight[:iterations] if per_iteration else tf.expand_dims(weight, 0)
            found[kind.key] = tf.broadcast_to(sets, [sets.shape[0], self._size_of(name)])
        if "channel_weights" in found:  # No weight may shake a shortened bit's certainty.
            known = np.isin(np.arange(self._size_of("channel")), self.code.shortened)
            weights = found["channel_weights"]
            found["channel_weights"] = tf.where(known, tf.ones_like(weights), weights)
        return self._fixed.rounded_weights(found) if self._fixed else found

    def _decode(self, inputs: Tensors, iterations: int, outputs: tuple[str, ...]) -> Tensors:
        settings = BPSettings(
            iterations=iterations,
            min_sum=self.rule == "min-sum",
            scale=self.scale,
            offset=self.offset,
            layered=self.schedule == "layered",
            early_stop=self.early_stop,
            outputs=outputs,
            fixed=self._fixed,
        )
        return self._solve(settings, inputs, self.native)


def _as_state(outputs: Tensors, llr: tf.Tensor) -> BPState:
    state = BPState(**{name: from_rows(rows, llr) for name, rows in outputs.items()})
    return state._replace(done=state.done[..., 0] > 0)
