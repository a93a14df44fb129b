"""Constant-composition distribution matching."""

import functools
import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import tensorflow as tf
from numpy.typing import ArrayLike
from scipy import special

from ...core import checks
from ...core.layer import register
from ..distributions import as_logits, checked_probabilities
from .intervals import WINDOW, Intervals, shift_left
from .matcher import LONGEST, Matcher

_MOST_LEVELS = 2**14


def _digits(n: int) -> int:
    """The binary digits of an interval's size, which is multiplied by up to `n`."""
    return WINDOW - n.bit_length()


def most_bits(counts: Sequence[int]) -> int:
    """The largest `k` for words of this composition."""
    n = sum(counts)
    bits = (math.lgamma(n + 1) - sum(math.lgamma(count + 1) for count in counts)) / math.log(2)
    if bits < _digits(n) + 1:
        words = math.prod(math.comb(sum(counts[: i + 1]), c) for i, c in enumerate(counts))
        if words.bit_length() <= _digits(n):
            return words.bit_length() - 1
    # With r positions left, rounding may enlarge an interval by r / 2**(digits - 1) of itself.
    return max(math.floor(bits - 1.5 * n**2 / 2 ** _digits(n) - 1e-12 * n), _digits(n) - 1)


def _nearest_counts(probabilities: np.ndarray, n: int) -> list[int]:
    """Whole numbers with the sum `n`, by largest remainders."""
    counts = np.floor(n * probabilities).astype(int)
    counts[np.argsort(counts - n * probabilities, kind="stable")[: n - counts.sum()]] += 1
    return counts.tolist()


class _Composition(Intervals):
    """A state is the counts that are left, and the interval's size in units of `2**exponent`."""

    entry = "composition"

    def __init__(self, k: int, counts: tuple[int, ...]) -> None:
        super().__init__(k, sum(counts), len(counts))
        self._counts, self._digits = np.array(counts, np.int64), _digits(self.n)
        self.arguments = self._counts, self.levels, self._digits

    def start(self, zeros: tf.Tensor) -> tuple[tf.Tensor, ...]:
        return self._refined(zeros[:, None] + self._counts, zeros + 1, zeros + self.k)

    def shares(self, state: Any, left: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        counts, size, exponent = state
        ends = size[:, None] * tf.cumsum(counts, 1) // left
        return exponent, ends - tf.pad(ends[:, :-1], [[0, 0], [1, 0]])

    def after(self, state: Any, level: tf.Tensor, size: tf.Tensor) -> tuple[tf.Tensor, ...]:
        counts = tf.maximum(state[0] - tf.one_hot(level, self.levels, dtype=tf.int64), 0)
        return self._refined(counts, size, state[2])

    def _refined(
        self, counts: tf.Tensor, size: tf.Tensor, exponent: tf.Tensor
    ) -> tuple[tf.Tensor, ...]:
        """The state in the finest unit, down to 1, in which the size keeps within its digits."""
        spare = tf.cast(size[:, None] < 2 ** np.arange(self._digits), tf.int64)
        finer = tf.minimum(tf.reduce_sum(spare, 1), exponent)
        return counts, shift_left(size, finer), exponent - finer


_composition = functools.lru_cache(maxsize=8)(_Composition)


@register
class ConstantCompositionMatcher(Matcher):
    r"""Constant-composition distribution matching (CCDM): each word has the same amplitudes.

    .. math:: k \le \log_2 \frac{n!}{n_1! \, n_3! \cdots}, \qquad P(a) = n_a / n

    The bits only choose their order, by arithmetic coding in whole numbers. It realises any
    distribution, at the price of more rate than `SphereShaper` loses on short blocks.
    `.inverse(amplitudes)` gives the bits back, and `Dematcher` is that as a layer.

    Args:
        counts: :math:`n_a`, how often a word holds the amplitudes 1, 3, 5, ... Their sum is `n`.
        k: Bits in a block. By default as many as fit.
        native: Whether the C++ kernel may stand in for the TensorFlow definition.

    Call arguments:
        bits: Zeros and ones, `[..., k]`.

    Returns:
        Amplitudes `[..., n]`. They have no gradient.

    Example:
        >>> matcher = e2e.ConstantCompositionMatcher([3, 2, 1])
        >>> matcher.k, matcher([0, 1, 1, 0, 1]).numpy()
        (5, array([1., 5., 1., 3., 3., 1.], dtype=float32))
    """

    def __init__(
        self, counts: ArrayLike, k: int | None = None, *, native: bool = True, **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        given = checks.array("counts", counts)
        if given.ndim != 1 or not 2 <= len(given) <= _MOST_LEVELS:
            raise ValueError(
                f"`counts` must list 2 to {_MOST_LEVELS} numbers, got shape {given.shape}."
            )
        self.counts = tuple(checks.integer("counts", count, 0) for count in given)
        self.n = checks.integer("sum(counts)", sum(self.counts), 1, LONGEST)
        self.levels = len(self.counts)
        most = most_bits(self.counts)
        self.k = max(most, 1) if k is None else checks.integer("k", k)
        if self.k > most:
            raise ValueError(
                f"The orders of `counts` {self.counts} carry at most {most} bits, so `k` cannot be "
                f"{self.k}."
            )
        self.native = checks.flag("native", native)
        self._parts = (_composition(self.k, self.counts),)
        self.built = True

    @classmethod
    def from_probabilities(
        cls, probabilities: ArrayLike, n: int, k: int | None = None, **kwargs: Any
    ) -> Self:
        r"""The matcher for `n` amplitudes whose composition is nearest to `probabilities`.

        With `k` it is that of :math:`P^\beta`, for the largest :math:`\beta` at which `k` bits fit.
        A Maxwell-Boltzmann distribution stays one.

        Example:
            >>> e2e.ConstantCompositionMatcher.from_probabilities([0.6, 0.3, 0.1], 100).counts
            (60, 30, 10)
        """
        target, n = checked_probabilities(probabilities), checks.integer("n", n, 1, LONGEST)
        if k is None:
            return cls(_nearest_counts(target, n), **kwargs)

        def counts(power: float) -> list[int]:
            logits = np.where(target > 0, power * as_logits(target), -np.inf)
            return _nearest_counts(special.softmax(logits), n)

        k, low, high = checks.integer("k", k), 0.0, 64.0
        for _ in range(40):
            middle = (low + high) / 2
            low, high = (middle, high) if most_bits(counts(middle)) >= k else (low, middle)
        return cls(counts(low), k, **kwargs)

    @property
    def probabilities(self) -> np.ndarray:
        return np.array(self.counts) / self.n
