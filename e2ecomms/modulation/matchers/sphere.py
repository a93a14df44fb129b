"""Enumerative sphere shaping."""

import functools
import math
from typing import Any

import numpy as np
import tensorflow as tf

from ...core import checks
from ...core.layer import register
from ..distributions import maxwell_boltzmann
from .intervals import WINDOW, Intervals, shift_right
from .matcher import LONGEST, Matcher

# A count is stored as `exponent << 32 | mantissa`. Keep in step with `matcher_kernel.cpp`.
_DIGITS = 32
_MANTISSA = 2**_DIGITS - 1
# The most that `n * levels` may be in one sphere, whose table grows with the square of that.
# Changing it, or the rounding of the table, would change the words of saved models.
_LARGEST_SPHERE = 8192


def _costs(levels: int) -> np.ndarray:
    """(a² − 1) / 8 for each amplitude a."""
    return np.cumsum(np.arange(levels))


def _count_words(n: int, levels: int, budget: int) -> np.ndarray:
    """`[j, e]` is the number of words of length j that cost at most e, rounded down."""
    table = np.ones((n + 1, budget + 1), np.int64)
    for length in range(n):
        exponents, mantissas = table[length] >> _DIGITS, table[length] & _MANTISSA
        total = np.zeros_like(mantissas)
        for cost in (cost for cost in _costs(levels) if cost <= budget):
            rest = budget + 1 - cost
            total[cost:] += mantissas[:rest] >> np.minimum(
                exponents[cost:] - exponents[:rest], WINDOW
            )
        excess = np.maximum(np.frexp(total)[1] - _DIGITS, 0)
        # Rounding must not let a count fall as the budget grows.
        table[length + 1] = np.maximum.accumulate((exponents + excess) << _DIGITS | total >> excess)
    return table


def _as_integer(count: np.int64) -> int:
    return int(count & _MANTISSA) << int(count >> _DIGITS)


class _Sphere(Intervals):
    entry = "sphere"

    def __init__(self, k: int, n: int, levels: int) -> None:
        super().__init__(k, n, levels)
        costs = _costs(levels)
        law = maxwell_boltzmann(costs + 1.0, min(k / n, math.log2(levels)))
        budget, most = int(1.1 * n * (law @ costs)) + 16, n * int(costs[-1])
        while _as_integer((table := _count_words(n, levels, min(budget, most)))[n, -1]) < 2**k:
            if budget >= most:
                raise ValueError(
                    f"`k` must be at most n log2(levels), got {k} bits for {n} amplitudes of "
                    f"{levels} levels."
                )
            budget *= 2
        self.budget = next(e for e, count in enumerate(table[n]) if _as_integer(count) >= 2**k)
        self._table = np.ascontiguousarray(table[:n, : self.budget + 1])
        self.arguments = self._table, self.budget + 1, self.budget, levels

    def start(self, zeros: tf.Tensor) -> tuple[tf.Tensor, ...]:
        return (zeros + self.budget,)

    def shares(self, state: Any, left: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        budgets = state[0][:, None] - _costs(self.levels)
        places = (left - 1) * (self.budget + 1) + tf.maximum(budgets, 0)
        counts = tf.gather(self._table.ravel(), places) * tf.cast(budgets >= 0, tf.int64)
        exponents = shift_right(counts, _DIGITS)
        coarser = tf.minimum(exponents[:, :1] - exponents, WINDOW)
        return exponents[:, 0], shift_right(counts & _MANTISSA, coarser)

    def after(self, state: Any, level: tf.Tensor, size: tf.Tensor) -> tuple[tf.Tensor, ...]:
        return (state[0] - level * (level + 1) // 2,)

    def _sizes(self, left: int, budget: int) -> list[int]:
        """`shares` in Python's integers."""
        unit = int(self._table[left - 1, budget] >> _DIGITS)
        return [
            _as_integer(self._table[left - 1, budget - cost]) >> unit << unit
            if cost <= budget
            else 0
            for cost in _costs(self.levels)
        ]

    @functools.cached_property
    def mean_counts(self) -> np.ndarray:
        """How often each level occurs in a word, on average over the `2**k` that are sent.

        Those are the smaller spheres that branch off to the left of the last word. In a whole
        sphere all positions are alike.
        """
        found, prefix = np.zeros(self.levels), np.zeros(self.levels)
        rest, budget, costs = 2**self.k, self.budget, _costs(self.levels)
        for left in range(self.n, 0, -1):
            for level, size in enumerate(self._sizes(left, budget)):
                if size > rest or not rest:
                    break
                rest -= size
                counts = prefix + (np.arange(self.levels) == level)
                if size and left > 1:
                    inner = self._sizes(left - 1, budget - costs[level])
                    counts += [(left - 1) * one / sum(inner) for one in inner]
                found += size / 2**self.k * counts
            if rest << 64 < 2**self.k:
                break
            prefix[level] += 1
            budget -= costs[level]
        return found


_sphere = functools.lru_cache(maxsize=8)(_Sphere)


@register
class SphereShaper(Matcher):
    r"""Enumerative sphere shaping (ESS): send the words of amplitudes that lie within a sphere.

    .. math:: a \in \{1, 3, \dots, 2 \, \text{levels} - 1\}^n, \qquad \sum_i a_i^2 \le E_\max

    :math:`E_\max`, the attribute `max_energy`, is the least that holds :math:`2^k` words. The bits
    spell a number, first bit most significant, and pick the word of that rank in lexicographic
    order. `.inverse(amplitudes)` gives them back, and `Dematcher` is that as a layer.

    Counts of words beyond :math:`2^{32}` are rounded down to 32 binary digits, as in Gültekin et
    al. That leaves out a few words in a million, and the map stays exactly invertible. A block of
    more than `8192 / levels` amplitudes is cut into spheres of about equal size.

    Args:
        k: Bits in a block, at most :math:`n \log_2 \text{levels}`.
        n: Amplitudes in a block.
        levels: How many amplitudes there are, 2 to 128: 4 for 8-PAM or 64-QAM.
        native: Whether the C++ kernel may stand in for the TensorFlow definition.

    Call arguments:
        bits: Zeros and ones, `[..., k]`.

    Returns:
        Amplitudes `[..., n]`. They have no gradient.

    Example:
        >>> shaper = e2e.SphereShaper(4, 4, 4)
        >>> shaper.max_energy, shaper([1, 1, 0, 1]).numpy()
        (28, array([3., 1., 3., 1.], dtype=float32))
        >>> shaper.inverse([3, 1, 3, 1]).numpy()
        array([1., 1., 0., 1.], dtype=float32)
    """

    _parts: tuple[_Sphere, ...]

    def __init__(self, k: int, n: int, levels: int, *, native: bool = True, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.n = n = checks.integer("n", n, 1, LONGEST)
        self.levels = levels = checks.integer("levels", levels, 2, 128)
        self.k = k = checks.integer("k", k)
        if k > (most := (levels**n).bit_length() - 1):
            raise ValueError(
                f"`k` must be at most n log2(levels) = {most} for {n} amplitudes of {levels} "
                f"levels, got {k}."
            )
        self.native = checks.flag("native", native)
        count = min(-(-n // (_LARGEST_SPHERE // levels)), k)
        ends = np.arange(count + 1) * n // count
        sizes = zip(np.diff(ends * k // n).tolist(), np.diff(ends).tolist(), strict=True)
        self._parts = tuple(_sphere(*size, levels) for size in sizes)
        self.built = True

    @property
    def max_energy(self) -> int:
        """The most that the squares of a block's amplitudes add up to."""
        return self.n + 8 * sum(part.budget for part in self._parts)

    @property
    def probabilities(self) -> np.ndarray:
        return np.sum([part.mean_counts for part in self._parts], 0) / self.n
