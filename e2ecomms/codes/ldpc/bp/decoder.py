"""The belief-propagation decoder as a layer."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import tensorflow as tf

from ....core import checks
from ....core.layer import Brick, register
from ....core.tensors import as_llrs, as_real, as_rows, from_rows, last_axis, require, shape_of
from ..code import LDPCCode
from .definition import Definition, Tensors
from .kernel import KERNEL, run_kernel
from .task import Graph, Task

_MAX_ITERATIONS = 2**31 - 1

# Nothing here needs AutoGraph, which would only make tracing slower.
_as_written = tf.autograph.experimental.do_not_convert


class BPState(NamedTuple):
    """What `BPDecoder.resume` returns. Each field has the leading axes of its input."""

    codeword: tf.Tensor
    info: tf.Tensor
    messages: tf.Tensor
    done: tf.Tensor


class _Solver:
    """Runs tasks on a graph: values from the kernel if it can, gradients from the definition."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self._definition = functools.cache(functools.partial(Definition, graph))

    @_as_written
    def __call__(self, task: Task, inputs: Tensors, native: bool) -> Tensors:
        @tf.custom_gradient
        def solve(*tensors: tf.Tensor) -> tuple[list[tf.Tensor], Callable[..., list[tf.Tensor]]]:
            given = dict(zip(inputs, tensors, strict=True))

            @_as_written
            def gradient(*upstream: tf.Tensor) -> list[tf.Tensor]:
                dense = dict(zip(task.outputs, map(tf.convert_to_tensor, upstream), strict=True))
                found = self._definition(task).gradient(given, dense)
                return [found[name] for name in given]

            if native and KERNEL.serves(given["llr"].dtype):
                outputs = run_kernel(self.graph, task, given)
            else:
                outputs = self._definition(task)(given)
            return [outputs[name] for name in task.outputs], gradient

        return dict(zip(task.outputs, solve(*inputs.values()), strict=True))


@register
class BPDecoder(Brick):
    r"""Decode an LDPC code by belief propagation.

    Bit :math:`v` tells check :math:`c` its LLR without that check's last message, and a check of
    degree :math:`d` answers from what its other bits said:

    .. math::
        L_v = \ell_v + \sum_c m_{cv}, \qquad x_{vc} = L_v - m_{cv}, \qquad
        m_{cv} = (-1)^d \, 2 \operatorname{artanh} \prod_{u \ne v} \tanh \frac{x_{uc}}{2}

    Maps channel LLRs :math:`\ell = \log P(1)/P(0)` of shape `[..., n]` to a-posteriori LLRs
    :math:`L` of shape `[..., k]` or `[..., n]`. These are finite even for infinite inputs: channel
    LLRs are limited to ±1e9, sum-product messages to ±20 and min-sum messages to ±1e6.

    Args:
        code: The `LDPCCode`.
        iterations: How many times each check is updated, at most.
        rule: `"sum-product"`, as above, or `"min-sum"`, whose messages have the same sign and the
            magnitude `scale * max(min |x| - offset, 0)`.
        schedule: `"flooding"` updates all checks at once. `"layered"` updates them one after
            another in row order, and needs about half as many iterations.
        early_stop: Whether a codeword is left as it is after the first iteration at which its hard
            decisions satisfy every check. Turn it off to train through a fixed number of them.
        returns: `"info"` for the `k` information bits, `"codeword"` for the `n` transmitted bits.
        scale: The factor of normalised min-sum.
        offset: The offset of offset min-sum.
        weighted: Whether each message is multiplied by a trainable weight. `edge_weights` has one
            for each 1 of `code.H`, row by row. They start at 1, and all iterations share them.
        native: Whether the C++ kernel may take the forward pass. See `kernel_info`.

    Example:
        >>> code = e2e.LDPCCode([[1, 1, 1]])
        >>> decoder = e2e.BPDecoder(code, iterations=1, returns="codeword")
        >>> decoder([-1.0, -2.0, -3.0]).numpy().round(3)
        array([-2.693, -2.891, -3.735], dtype=float32)
    """

    def __init__(
        self,
        code: LDPCCode,
        iterations: int = 20,
        rule: str = "sum-product",
        schedule: str = "flooding",
        early_stop: bool = True,
        returns: str = "info",
        *,
        scale: float = 1.0,
        offset: float = 0.0,
        weighted: bool = False,
        native: bool = True,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.code = checks.instance("code", code, LDPCCode)
        self.iterations = checks.integer("iterations", iterations, 1, _MAX_ITERATIONS)
        self.rule = checks.choice("rule", rule, ("sum-product", "min-sum"))
        self.schedule = checks.choice("schedule", schedule, ("flooding", "layered"))
        self.early_stop = checks.flag("early_stop", early_stop)
        self.returns = checks.choice("returns", returns, ("info", "codeword"))
        self.scale = checks.positive("scale", scale, high=2)
        self.offset = checks.number("offset", offset, low=0)
        self.weighted = checks.flag("weighted", weighted)
        self.native = checks.flag("native", native)
        if rule != "min-sum" and (self.scale, self.offset) != (1, 0):
            raise ValueError(
                f"`scale` and `offset` need `rule='min-sum'`, got scale={scale!r} and "
                f"offset={offset!r} with rule={rule!r}."
            )
        self._solve = _Solver(Graph(code))
        self.edge_weights = None
        if weighted:
            self.edge_weights = self.add_weight(
                shape=(self._solve.graph.num_edges,), initializer="ones", name="edge_weights"
            )
        self.built = True  # `resume` may be all that is ever called.

    def call(self, llr: tf.Tensor) -> tf.Tensor:
        llr = self._as_input(llr)
        outputs = self._decode({"llr": as_rows(llr)}, self.iterations, (self.returns,))
        return from_rows(outputs[self.returns], llr)

    @_as_written
    def resume(self, llr: Any, messages: Any = None, iterations: int | None = None) -> BPState:
        """Go on decoding from the messages of an earlier call, with channel LLRs that may be new.

        Gradients flow through `llr`, `messages` and the weights. Every codeword gets at least one
        iteration, so drop the rows that are `done` to spend nothing more on them.

        Args:
            llr: Channel LLRs, `[..., n]`.
            messages: The `messages` that an earlier call returned, or `None` to start afresh.
            iterations: How many to run, at most. By default the decoder's own number.

        Returns:
            A named tuple. `codeword` `[..., n]` and `info` `[..., k]` are a-posteriori LLRs, so
            `codeword - llr` is extrinsic. `messages` has the LLR that each check last sent to each
            of its bits: one for each 1 of `code.H`, row by row. `done` `[...]` tells whether the
            hard decisions satisfy every check.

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
        inputs = {"llr": as_rows(llr)}
        if messages is not None:
            inputs["messages"] = as_rows(self._as_messages(messages, llr))
        outputs = self._decode(inputs, iterations, BPState._fields)
        state = BPState(**{name: from_rows(rows, llr) for name, rows in outputs.items()})
        return state._replace(done=state.done[..., 0] > 0)

    def compute_output_shape(self, input_shape: tuple) -> tuple:
        if input_shape[-1] not in (None, self.code.n):
            raise ValueError(
                f"The last axis of `llr` must have {self.code.n} entries, got {input_shape[-1]} "
                f"(shape {tuple(input_shape)})."
            )
        return (*input_shape[:-1], self.code.k if self.returns == "info" else self.code.n)

    def _as_input(self, llr: Any) -> tf.Tensor:
        kernel_checks = self.native and KERNEL.serves(self.compute_dtype)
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

    def _decode(self, inputs: Tensors, iterations: int, outputs: tuple[str, ...]) -> Tensors:
        if self.edge_weights is not None:
            inputs = {**inputs, "weights": tf.convert_to_tensor(self.edge_weights)}
        task = Task(
            iterations=iterations,
            min_sum=self.rule == "min-sum",
            scale=self.scale,
            offset=self.offset,
            layered=self.schedule == "layered",
            early_stop=self.early_stop,
            outputs=outputs,
        )
        return self._solve(task, inputs, self.native)
