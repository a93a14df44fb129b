"""Probabilities of points, as NumPy arrays."""

from typing import Any

import numpy as np
from scipy import optimize, special

from ..core import checks

# Stands for the logarithm of 0, so that sums and LLRs stay finite. `demapper_kernel.cpp` knows it.
LOG_OF_ZERO = -1e4


def checked_probabilities(probabilities: Any, count: int | None = None) -> np.ndarray:
    """`count` numbers of 0 or more, scaled to sum to 1."""
    values = checks.array("probabilities", probabilities)
    if values.dtype.kind not in "iuf":
        raise TypeError(f"`probabilities` must be real numbers, got {probabilities!r}.")
    if values.ndim != 1 or count not in (None, len(values)):
        raise ValueError(f"`probabilities` must have shape [{count or 'n'}], got {values.shape}.")
    if not (np.isfinite(values).all() and (values >= 0).all() and values.any()):
        raise ValueError(
            f"`probabilities` must be finite, not negative and not all zero, got {values}."
        )
    values = values.astype(float) / values.max()
    return values / values.sum()


def as_logits(probabilities: np.ndarray) -> np.ndarray:
    """Their logarithms, all finite."""
    logits = np.full(probabilities.shape, LOG_OF_ZERO)
    return np.log(probabilities, out=logits, where=probabilities > 0)


def entropy_of(probabilities: np.ndarray) -> float:
    """In bits."""
    return float(special.entr(probabilities).sum() / np.log(2))


def maxwell_boltzmann(energies: np.ndarray, entropy: float) -> np.ndarray:
    """The probabilities with the least mean of `energies` that have this `entropy`."""
    entropy = checks.number("entropy", entropy)
    excess = energies / energies.mean() - energies.min() / energies.mean()
    excess[excess < 1e-5] = 0  # Points on one ring differ by their rounding.
    least, most = np.log2(np.sum(excess == 0)), np.log2(len(excess))
    if not least <= entropy <= most:
        raise ValueError(
            f"`entropy` must lie between {least:g} bits (only the points of least energy) and "
            f"{most:g} (all alike), got {entropy!r}."
        )

    def law(slope: float) -> np.ndarray:
        return special.softmax(-slope * excess)

    def surplus(slope: float) -> float:
        return entropy_of(law(slope)) - entropy

    steepest = 1e9
    if surplus(0) <= 1e-12:
        return law(0)
    if surplus(steepest) >= -1e-12:
        return law(steepest)
    return law(optimize.brentq(surplus, 0, steepest, maxiter=500))
