"""The mean and the variance of the information density on AWGN, in bits."""

import math
from collections.abc import Callable

import numpy as np
from scipy import optimize

from ..core import checks
from ..core.bits import label_bits
from ..modulation.constellation import PointSet

# The trapezoidal rule for each real part of the noise, in standard deviations. On a smooth
# integrand under a Gaussian, its error falls exponentially with the step.
_NODES = np.linspace(-6.3, 6.3, 43)
_WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()
_MOST_BITS = 12
LOWEST_DB, HIGHEST_DB = -60.0, 100.0


def moments(esno_db: float, constellation: PointSet | None, bitwise: bool) -> tuple[float, float]:
    """Capacity and dispersion per symbol. With no constellation, the input is complex Gaussian."""
    esno = 10 ** (esno_db / 10)
    if constellation is None:
        if bitwise:
            raise ValueError("`bitwise` needs a `constellation`, whose labels are the bits.")
        return math.log1p(esno) / math.log(2), esno * (esno + 2) / ((1 + esno) * math.log(2)) ** 2
    m = checks.instance("constellation", constellation, PointSet).m
    if m > _MOST_BITS:
        raise ValueError(f"`constellation` must have at most {2**_MOST_BITS} points, got {2**m}.")
    priors = np.asarray(constellation.probabilities_at(1 / esno), float)
    priors = priors / priors.sum()
    points = np.asarray(constellation.points_at(1 / esno), complex)
    points *= math.sqrt(2 * esno / (priors @ np.abs(points) ** 2))  # Unit noise in each part.
    labels = np.asarray(label_bits(m))
    first = second = 0.0
    for sent in np.flatnonzero(priors):
        # p(y | other) / p(y | sent) is a product over the two parts, so sums are matrix products.
        along, across = (
            np.exp(-(part**2) / 2 - np.outer(_NODES, part))
            for part in ((points[sent] - points).real, (points[sent] - points).imag)
        )
        everything = np.log2((along * priors) @ across.T)
        density = -everything
        if bitwise:
            same_bit = (labels == labels[sent]).T[:, None]
            posteriors = np.log2((along * priors * same_bit) @ across.T) - everything
            density = posteriors.sum(0) - math.log2(priors[sent])
        first += priors[sent] * (_WEIGHTS @ density @ _WEIGHTS)
        second += priors[sent] * (_WEIGHTS @ density**2 @ _WEIGHTS)
    return max(float(first), 0), max(float(second - first**2), 0)


def esno_where(surplus: Callable[[float], float], what: str) -> float:
    """The Es/N0 in dB at which `surplus` rises through 0. `what` names the goal in an error."""
    if not surplus(LOWEST_DB) < 0 < surplus(HIGHEST_DB) - 1e-9:
        raise ValueError(f"{what} at no Es/N0 from {LOWEST_DB:g} to {HIGHEST_DB:g} dB.")
    return optimize.brentq(surplus, LOWEST_DB, HIGHEST_DB, xtol=1e-7)
