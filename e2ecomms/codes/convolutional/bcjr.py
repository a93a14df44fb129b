"""The algorithm of Bahl, Cocke, Jelinek and Raviv (1974), in the log domain."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
import tensorflow as tf

from ...core import checks
from ...core.native import Kernel, threads
from ..gather import Gather, occurrences
from ..per_codeword import (
    IMPOSSIBLE,
    LLR_LIMIT,
    ROWS,
    RowSolver,
    from_slots,
    indices,
    into_slots,
    limited,
)
from .trellis import TRELLIS, Trellis

_DECODING = f"{ROWS}, {TRELLIS}, const int32_t* slots, int64_t num_slots, const int32_t* picks"
BCJR = f"{_DECODING}, int64_t exact, int64_t warmup"
KERNEL = Kernel(
    __file__, "trellis_kernel", bcjr=BCJR, bcjr_gradient=f"{ROWS}, {TRELLIS}", viterbi=_DECODING
)


def checked_method(method: Any) -> str:
    return checks.choice("method", method, ("app", "maxlog"))


def checked_warmup(warmup: Any, termination: str) -> int | None:
    if warmup is None:
        return None
    if termination != "tail-biting":
        raise ValueError(
            f"`warmup` is for a tail-biting code, got {warmup!r} for a {termination} one."
        )
    return checks.integer("warmup", warmup, 0, 2**20)


@dataclasses.dataclass(frozen=True, eq=False)
class Bcjr:
    """The a-posteriori LLRs of a trellis's `marks`. `bcjr.h` has the recursions.

    Attributes:
        trellis: The trellis.
        method: `"app"` adds the probabilities of paths, and `"maxlog"` takes the largest.
        warmup: How many steps each recursion of a tail-biting trellis wraps around, or `None`.
    """

    trellis: Trellis
    method: str
    warmup: int | None

    @property
    def floats_per_row(self) -> int:
        return self.trellis.steps * self.trellis.next_state.size * self._boundaries().shape[-1]

    def kernel_arguments(self) -> tuple[bool, int]:
        return self.method == "app", -1 if self.warmup is None else self.warmup

    def __call__(self, x: tf.Tensor, weights: tf.Tensor) -> tf.Tensor:
        """Features `[steps, features, rows]` to LLRs `[steps, marks, rows]`, which may be huge."""
        trellis = self.trellis
        metrics = trellis.metrics(x, weights)
        # The label after the last stands for a branch that does not exist.
        padded = tf.pad(metrics, [[0, 0], [0, 1], [0, 0]], constant_values=IMPOSSIBLE)
        size = trellis.steps * (trellis.num_labels + 1)
        others, labels, ends = self._tables()
        gammas = Gather(labels, size).take(tf.reshape(padded, [size, -1]))
        found = self._recursions(tf.reshape(gammas, [*labels.shape, 1, -1]), others)

        # Alpha before each branch and beta after it, then the branch itself.
        size, cases = found.shape[:2].num_elements(), found.shape[2]
        paths = Gather(ends, size).take(tf.reshape(found, [size, cases, -1]))
        paths = self._sum(tf.reduce_sum(tf.reshape(paths, [*ends.shape, cases, -1]), 0), 2)
        paths += Gather(trellis.labels, trellis.num_labels).take(metrics, 1)
        excluded = np.where(np.arange(2)[:, None, None] == trellis.marks.T, 0, IMPOSSIBLE)
        totals = self._sum(tf.expand_dims(paths, 1) + excluded[:, None, :, :, None], 3)
        zeros, ones = tf.unstack(totals, 2)
        return ones - zeros

    def _sum(self, x: tf.Tensor, axis: int) -> tf.Tensor:
        if x.shape[axis] == 1:
            return tf.squeeze(x, axis)

        @tf.custom_gradient
        def add(x: tf.Tensor) -> tuple[tf.Tensor, Callable]:
            total = tf.reduce_max(x, axis)
            if self.method == "app":
                total += tf.math.log(tf.reduce_sum(tf.exp(x - tf.expand_dims(total, axis)), axis))
            return total, lambda upstream: tf.expand_dims(upstream, axis) * self._shares(x, axis)

        return add(x)

    def _shares(self, x: tf.Tensor, axis: int) -> tf.Tensor:
        """The derivative of `_sum`."""
        gaps = x - tf.reduce_max(x, axis, keepdims=True)
        shares = tf.exp(gaps) if self.method == "app" else tf.cast(gaps == 0, x.dtype)
        return shares / tf.reduce_sum(shares, axis, keepdims=True)

    def _boundaries(self) -> np.ndarray:
        """Where the two recursions start, `[2 * states, cases]`."""
        if self.warmup is None:
            return np.concatenate(self.trellis.boundaries())
        return np.zeros((2 * self.trellis.states, 1))

    def _tables(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The indices that let both recursions run in one loop, alpha's states before beta's.

        Returns:
            For each branch that feeds a state, the state that it comes from `[degree, 2 * states]`
            and its metric `[turns, degree, 2 * states]`. Then, among the states of all turns, those
            at the two ends of each branch, `[2, steps, branches]`.
        """
        trellis, warmup = self.trellis, self.warmup or 0
        (states, inputs), steps = trellis.next_state.shape, trellis.steps
        sources, targets = np.repeat(np.arange(states), inputs), trellis.next_state.ravel()
        incoming = occurrences(targets, states, least=inputs)
        outgoing = occurrences(sources, states, least=len(incoming))
        others = np.hstack([sources[incoming], states + targets[outgoing]])

        times = np.arange(-warmup, steps)[:, None, None] % steps
        label, stride = np.append(trellis.labels, trellis.num_labels), trellis.num_labels + 1
        labels = [times * stride + label[incoming], (steps - 1 - times) * stride + label[outgoing]]

        turns = 2 * states * (warmup + np.arange(steps)[:, None])
        ends = np.stack([turns + sources, turns[::-1] + states + targets])
        return others, np.concatenate(labels, -1), ends

    def _recursions(self, gammas: tf.Tensor, others: np.ndarray) -> tf.Tensor:
        """The states before each turn, `[turns, 2 * states, cases, rows]`.

        The gradient is written out, since that of a loop takes far longer to trace and compile.
        """
        start = self._boundaries()
        feeds, shape = Gather(others, len(start)), [*others.shape, start.shape[1], -1]

        def step_forward(last: tf.Tensor, gamma: tf.Tensor) -> tf.Tensor:
            new = self._sum(tf.reshape(feeds.take(last), shape) + gamma, 0)
            # Taking the same from all of alpha, or all of beta, changes no LLR.
            new = tf.reshape(new, [2, start.size // 2, -1])
            return tf.reshape(new - tf.reduce_max(new, 1, keepdims=True), [*start.shape, -1])

        def step_back(later: tf.Tensor, shares: tf.Tensor, upstream: tf.Tensor) -> tf.Tensor:
            return (
                feeds.scatter_add(tf.reshape(shares * later, [others.size, *shape[2:]])) + upstream
            )

        @tf.custom_gradient
        def run(gammas: tf.Tensor) -> tuple[tf.Tensor, Callable]:
            first = start[..., None] + tf.zeros_like(gammas[0, 0])
            found = _before_each(step_forward, [tf.stop_gradient(gammas)], first)

            def gradient(upstream: tf.Tensor) -> tf.Tensor:
                fed = tf.reshape(feeds.take(found, 1), [gammas.shape[0], *shape])
                shares = self._shares(fed + gammas, 1)
                later = _before_each(step_back, [shares, upstream], tf.zeros_like(first), True)
                return tf.reduce_sum(shares * tf.expand_dims(later, 1), 3, keepdims=True)

            return found, gradient

        return run(gammas)


def _before_each(
    step: Callable, sequences: list[tf.Tensor], first: tf.Tensor, backwards: bool = False
) -> tf.Tensor:
    """Like `tf.scan`, but gives the value that each step starts from."""
    count = sequences[0].shape[0]

    def body(i: tf.Tensor, value: tf.Tensor, values: tf.TensorArray) -> tuple[Any, ...]:
        t = count - 1 - i if backwards else i
        after = step(value, *(tf.gather(x, t) for x in sequences))
        return i + 1, tf.ensure_shape(after, first.shape), values.write(t, value)

    values = tf.TensorArray(first.dtype, count, element_shape=first.shape)
    *_, values = tf.while_loop(lambda i, *_: i < count, body, (0, first, values))
    return tf.ensure_shape(values.stack(), [count, *first.shape])


class BcjrSolver(RowSolver):
    """`Bcjr` on rows, with the weights as the tensor that they share.

    Args:
        bcjr: The algorithm and its trellis.
        slots: Where each entry of a row goes among the features `[steps, features]`, flattened.
        picks: What is returned, as indices into the marks `[steps, marks]`, flattened.
    """

    differentiable = True

    def __init__(self, bcjr: Bcjr, slots: np.ndarray, picks: np.ndarray) -> None:
        super().__init__(KERNEL, "bcjr", len(picks), bcjr.floats_per_row)
        self._bcjr, self._slots, self._picks = bcjr, indices(slots), indices(picks)
        if bcjr.method == "app" and bcjr.trellis.termination != "tail-biting":
            self.kernel_gradient = self._gradient

    def kernel_arguments(self, weights: np.ndarray) -> tuple[Any, ...]:
        return (
            *self._bcjr.trellis.kernel_arguments(weights),
            *(self._slots, len(self._slots), self._picks),
            *self._bcjr.kernel_arguments(),
        )

    def definition(self, rows: tf.Tensor, weights: tf.Tensor) -> tf.Tensor:
        trellis = self._bcjr.trellis
        x = into_slots(rows, self._slots, trellis.steps * trellis.features)
        llr = self._bcjr(tf.reshape(x, [trellis.steps, trellis.features, -1]), weights)
        return limited(from_slots(llr, self._picks))

    def _gradient(
        self, rows: np.ndarray, weights: np.ndarray, upstream: np.ndarray
    ) -> list[np.ndarray]:
        """The kernel gives that of the branch metrics, which are linear in both inputs."""
        trellis, count = self._bcjr.trellis, len(rows)
        steps, size = trellis.steps, trellis.steps * trellis.features
        given = np.hstack(
            [
                _summed(rows, self._slots, size),
                _summed(upstream, self._picks, steps * trellis.marks.shape[1]),
            ]
        )
        found = np.empty((count, steps * trellis.num_labels), np.float32)
        arguments = (given, *given.shape, found, found.shape[1], threads())
        KERNEL("bcjr_gradient", *arguments, *trellis.kernel_arguments(weights))
        to_metrics = found.reshape(count, steps, trellis.num_labels).swapaxes(0, 1)
        x = given[:, :size].reshape(count, steps, trellis.features).swapaxes(0, 1)
        limit = np.where(np.arange(trellis.features) < trellis.llr_features, LLR_LIMIT, np.inf)
        limit = limit.astype(np.float32)
        to_x = ((to_metrics @ weights) * (np.abs(x) <= limit)).swapaxes(0, 1).reshape(count, size)
        to_weights = to_metrics.swapaxes(1, 2) @ np.clip(x, -limit, limit)
        if len(weights) == 1:
            to_weights = to_weights.sum(0, keepdims=True)
        return [to_x.take(self._slots, 1), to_weights]


def _summed(rows: np.ndarray, slots: np.ndarray, size: int) -> np.ndarray:
    """`[rows, size]`, in which a slot has the sum of the entries that are sent to it."""
    ones = np.ones(len(slots), np.float32), (slots, np.arange(len(slots)))
    return np.ascontiguousarray((scipy.sparse.csr_array(ones, (size, len(slots))) @ rows.T).T)
