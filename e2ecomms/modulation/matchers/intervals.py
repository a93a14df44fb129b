"""From an index of `k` bits to a word of `n` levels and back: the definition of matching.

Both matchers nest intervals, as arithmetic coding does. At each position, the indices that are
left are shared out among the levels, in their order. The shares are whole multiples of a unit
`2**exponent` that shrinks along the word, so only a window of the index takes part at a time.
That window fits 62 bits, and all arithmetic on it is exact.
"""

from typing import Any

import numpy as np
import tensorflow as tf

from ...codes.per_codeword import ROWS, RowSolver
from ...core.native import Kernel

_KERNEL = Kernel(
    __file__,
    "matcher_kernel",
    sphere=f"""{ROWS}, int64_t inverse, const int64_t* table, int64_t budgets, int64_t budget,
        int64_t levels""",
    composition=f"{ROWS}, int64_t inverse, const int64_t* counts, int64_t levels, int64_t digits",
)
WINDOW = 62

shift_left, shift_right = tf.bitwise.left_shift, tf.bitwise.right_shift


class Intervals:
    """How a matcher shares out its indices. A state is a tuple of int64 tensors `[rows, ...]`.

    Attributes:
        entry: The function in `matcher_kernel.cpp` that does the same.
        arguments: What that takes after `inverse`.
    """

    entry: str
    arguments: tuple[Any, ...]

    def __init__(self, k: int, n: int, levels: int) -> None:
        self.k, self.n, self.levels = k, n, levels
        self.match = _Match(self, n, inverse=False)
        self.dematch = _Dematch(self, k, inverse=True)

    def start(self, zeros: tf.Tensor) -> tuple[tf.Tensor, ...]:
        """The state before the first position, for as many rows as there are `zeros`."""
        raise NotImplementedError

    def shares(self, state: Any, left: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """The exponent `[rows]` and the sizes `[rows, levels]`, with `left` positions to go."""
        raise NotImplementedError

    def after(self, state: Any, level: tf.Tensor, size: tf.Tensor) -> tuple[tf.Tensor, ...]:
        """The state once `level` is taken, whose share had this `size`."""
        raise NotImplementedError


def _pick(values: tf.Tensor, columns: tf.Tensor) -> tf.Tensor:
    return tf.gather(values, columns, batch_dims=1)


class _Direction(RowSolver):
    def __init__(self, intervals: Intervals, width: int, inverse: bool) -> None:
        super().__init__(_KERNEL, intervals.entry, width, 8 * (intervals.n + intervals.k))
        self._intervals, self._inverse = intervals, inverse

    def kernel_arguments(self) -> tuple[Any, ...]:
        return self._inverse, *self._intervals.arguments

    def _positions_left(self) -> tf.Tensor:
        return tf.constant(np.arange(self._intervals.n, 0, -1), tf.int64)


class _Match(_Direction):
    def definition(self, bits: tf.Tensor) -> tf.Tensor:
        """Bits `[rows, k]`, the most significant first, to amplitudes `[rows, n]`."""
        intervals = self._intervals
        # Column p gets the bits of the index from the p-th on, as many as fit.
        fields = tf.pad(tf.cast(bits[:, ::-1], tf.int64), [[0, 0], [0, 1]])
        for step in (1, 2, 4, 8, 16, 32):
            fields |= shift_left(tf.pad(fields, [[0, 0], [0, step]])[:, step:], step)

        def choose(before: tuple, left: tf.Tensor) -> tuple:
            state, window, last_exponent, _ = before
            exponent, sizes = intervals.shares(state, left)
            fresh = last_exponent - exponent
            mask = shift_left(tf.ones_like(fresh), fresh) - 1
            window = shift_left(window, fresh) | (_pick(fields, exponent) & mask)
            ends = tf.cumsum(sizes, 1)
            level = tf.reduce_sum(tf.cast(ends[:, :-1] <= window[:, None], tf.int64), 1)
            size = _pick(sizes, level)
            window -= _pick(ends, level) - size
            return intervals.after(state, level, size), window, exponent, level

        zeros = fields[:, -1]
        start = intervals.start(zeros), zeros, zeros + intervals.k, zeros
        levels = tf.scan(choose, self._positions_left(), start)[-1]
        return tf.cast(2 * tf.transpose(levels) + 1, bits.dtype)


class _Dematch(_Direction):
    def definition(self, amplitudes: tf.Tensor) -> tf.Tensor:
        """Amplitudes `[rows, n]` to ±1 for each bit, or to zeros if no index gives them."""
        intervals = self._intervals
        alphabet = tf.cast(2 * tf.range(intervals.levels) + 1, amplitudes.dtype)
        is_level = tf.equal(amplitudes[..., None], alphabet)
        levels = tf.reduce_sum(tf.cast(is_level, tf.int64) * np.arange(intervals.levels), -1)

        def follow(before: tuple, given: tuple) -> tuple:
            left, level = given
            exponent, sizes = intervals.shares(before[0], left)
            size, first = _pick(sizes, level), _pick(tf.cumsum(sizes, 1, exclusive=True), level)
            return intervals.after(before[0], level, size), exponent, first, size

        zeros = 0 * levels[:, 0]
        path = self._positions_left(), tf.transpose(levels)
        _, *shares = tf.scan(follow, path, (intervals.start(zeros), zeros, zeros, zeros))

        def add(before: tuple, share: list[tf.Tensor]) -> tuple:
            (window, last_exponent, fits), (exponent, first, size) = before, share
            window = shift_right(window, tf.clip_by_value(exponent - last_exponent, 0, WINDOW))
            fits &= window < size
            return tf.where(fits, window + first, zeros), exponent, fits

        known = tf.reduce_all(tf.reduce_any(is_level, -1), -1)
        windows, exponents, fits = tf.scan(add, shares, (zeros, zeros, known), reverse=True)
        fits = fits[0] & tf.equal(shift_right(windows[0], intervals.k - exponents[0]), 0)
        # A bit is final in the first window that reaches down to it.
        places = zeros[:, None] + np.arange(intervals.k)[::-1]
        windows, exponents = tf.transpose(windows), tf.transpose(exponents)
        holders = tf.minimum(tf.searchsorted(-exponents, -places), intervals.n - 1)
        depths = tf.clip_by_value(places - _pick(exponents, holders), 0, WINDOW)
        bits = shift_right(_pick(windows, holders), depths) & 1
        return tf.cast((2 * bits - 1) * tf.cast(fits[:, None], tf.int64), amplitudes.dtype)
