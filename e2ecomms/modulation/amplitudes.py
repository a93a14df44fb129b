"""Telling the bits of a label that choose a sign from those that choose an amplitude."""

from collections.abc import Sequence

import numpy as np

from ..core import checks
from ..core.bits import label_bits
from .constellation import Constellation


def _spelled(m: int, bits: Sequence[int]) -> np.ndarray:
    """For each label, the number that these of its bits spell."""
    return label_bits(m)[:, list(bits)] @ 2 ** np.arange(len(bits))[::-1]


def _mean_by(groups: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.bincount(groups, values) / np.bincount(groups)


class Amplitudes:
    """What a matcher chooses for a constellation: an amplitude for each axis, or for each symbol.

    Square QAM is shaped axis by axis if its probabilities allow, since a matcher loses less rate
    on fewer levels. Otherwise an amplitude stands for the points that differ only in sign bits.

    Args:
        constellation: The points.
        sign_bits: As for `shaped_link`.
        by_axis: True if it has to be PAM on each axis, whatever the probabilities.

    Attributes:
        labels: What the other bits spell for each amplitude, by rising energy.
        energies: The energy of each.
        probabilities: The probability of each, or `None` if the constellation has none.
        is_pam: Whether they are about 1, 3, 5, ... along an axis.
    """

    def __init__(
        self, constellation: Constellation, sign_bits: Sequence[int] | None, by_axis: bool
    ) -> None:
        self._m = m = constellation.m
        points = constellation.points.numpy().astype(complex)
        law = constellation.probabilities.numpy().astype(float)
        signs = self._signs(sign_bits, np.abs(points) ** 2, constellation.is_real)
        bits = [bit for bit in range(m) if bit not in signs]
        if not bits:
            raise ValueError(
                f"`constellation` has no amplitudes to shape: all {m} bits of a label are signs. "
                "Use points of several energies, such as 16-QAM."
            )
        self._groups, part = [bits], points
        axes = self._axes(bits, points)
        if axes and (by_axis or self._are_independent(axes, law)):
            self._groups, part = axes, points.real
        self._spelled = [_spelled(m, group) for group in self._groups]
        energies = _mean_by(self._spelled[0], np.abs(part) ** 2)
        self.labels = np.argsort(energies.round(6), kind="stable")
        self.energies = energies[self.labels]
        shares = np.mean([np.bincount(spelled, law) for spelled in self._spelled], 0)
        self.probabilities = shares[self.labels] if constellation.is_shaped else None
        odd = (2 * np.arange(len(energies)) + 1) / (2 * len(energies) - 1)
        is_even = np.allclose(np.sqrt(self.energies / self.energies[-1]), odd, atol=0.1)
        self.is_pam = is_even and (constellation.is_real or len(self._groups) == 2)
        if by_axis and not self.is_pam:
            raise ValueError(
                "The `matcher` 'sphere' needs PAM or square QAM, with about evenly spaced "
                "amplitudes. Use 'composition'."
            )

    def _signs(self, given: Sequence[int] | None, energies: np.ndarray, is_real: bool) -> list[int]:
        m = self._m
        if given is not None:
            return [checks.integer("sign_bits", bit, 0, m - 1) for bit in np.ravel(given)]
        flipped = [energies[np.arange(2**m) ^ 1 << m - 1 - bit] for bit in range(m)]
        found = [bit for bit in range(m) if np.allclose(flipped[bit], energies, atol=1e-4)]
        return found or ([0] if is_real else [0, 1])

    def _axes(self, bits: list[int], points: np.ndarray) -> list[list[int]] | None:
        """The bits that set the magnitude of each part, if both parts have the same amplitudes."""
        if len(bits) % 2:
            return None
        magnitudes, half = np.abs([points.real, points.imag]), len(bits) // 2
        for axes in ([bits[0::2], bits[1::2]], [bits[:half], bits[half:]]):
            first, second = (_spelled(self._m, axis) for axis in axes)
            levels = _mean_by(first, magnitudes[0])
            if np.allclose(magnitudes, [levels[first], levels[second]], atol=1e-4):
                return axes
        return None

    def _are_independent(self, axes: list[list[int]], law: np.ndarray) -> bool:
        """Whether both axes have about one distribution, each by itself."""
        first, second = (_spelled(self._m, axis) for axis in axes)
        joint = np.zeros((first.max() + 1,) * 2)
        np.add.at(joint, (first, second), law)
        marginal = (joint.sum(0) + joint.sum(1)) / 2
        return bool(np.abs(joint - np.outer(marginal, marginal)).sum() < 0.03)

    def slots(self, n: int) -> np.ndarray:
        """Where each amplitude's label lies among the `n` bits that the mapper takes, by rows."""
        places = np.arange(0, n, self._m)[:, None, None] + np.array(self._groups)
        return places.reshape(-1, places.shape[-1])

    def of_points(self, probabilities: np.ndarray) -> np.ndarray:
        """The probabilities of the points, from those of the amplitudes and uniform signs."""
        by_label = probabilities[np.argsort(self.labels)]
        found = np.prod([by_label[spelled] for spelled in self._spelled], 0)
        return found / found.sum()
