"""Giving bit labels to points that were placed without them."""

import numpy as np

from ..core import checks
from ..core.bits import label_bits
from ..core.seeds import fixed_seed
from .constellation import Constellation, PointSet
from .mapper import checked_constellation
from .neural_constellation import typical_no


def _switch_pairs(pairwise_error: np.ndarray, hamming: np.ndarray, order: np.ndarray) -> float:
    """Swap two labels in `order` at a time, the best pair first. Returns the final cost."""
    while True:
        near = pairwise_error[np.ix_(order, order)]
        moved = near @ hamming  # The cost of the point at label i if it had label j.
        change = moved + moved.T - np.add.outer(moved.diagonal(), moved.diagonal())
        change += 2 * near * hamming
        i, j = np.unravel_index(change.argmin(), change.shape)
        if change[i, j] > -1e-12:
            return float(np.trace(moved))
        order[[i, j]] = order[[j, i]]


def relabel(
    constellation: PointSet,
    method: str = "heuristic",
    *,
    no: float | None = None,
    restarts: int = 20,
    seed: int | None = None,
) -> Constellation:
    r"""The same points with new bit labels, as a fixed `Constellation`.

    .. math:: \min \textstyle\sum_{i, j} d_H(i, j) \, e^{-|c_i - c_j|^2 / 4 N_0}

    The heuristic is binary switching: it lowers this union bound on the bit error rate by swapping
    pairs of labels, from several random starts. It need not find the best labels. It takes up to
    1024 points. Points keep their probabilities, and a pair then has the weight
    :math:`\sqrt{P_i P_j}`.

    Args:
        constellation: The points.
        method: `"heuristic"` or `"random"`.
        no: The noise variance to label for. By default that at which a rate-1/2 code works.
        restarts: How many random starts the heuristic tries.
        seed: Fixes the random labels.

    Example:
        >>> mixed = e2e.relabel(e2e.Constellation.pam(2), "random", seed=0)
        >>> labels = np.argsort(e2e.relabel(mixed, seed=0).points.numpy().real)
        >>> np.bitwise_count(labels[1:] ^ labels[:-1])  # Neighbours differ in one bit again.
        array([1, 1, 1], dtype=uint8)
    """
    m = checked_constellation(constellation).m
    checks.choice("method", method, ("heuristic", "random"))
    no = typical_no(m) if no is None else checks.positive("no", no)
    points = constellation.points_at(no).numpy().astype(complex)
    generator = np.random.RandomState(fixed_seed(seed))
    orders = [generator.permutation(2**m) for _ in range(checks.integer("restarts", restarts))]
    best, shares = 0, constellation.probabilities_at(no).numpy().astype(float)
    if method == "heuristic":
        checks.integer("m", m, high=10)
        pairwise_error = np.exp(-(np.abs(points[:, None] - points) ** 2) / (4 * no))
        pairwise_error *= 2**m * np.sqrt(np.outer(shares, shares))
        np.fill_diagonal(pairwise_error, 0)
        bits = label_bits(m)
        hamming = np.sum(bits[:, None] != bits, -1, dtype=float)
        best = int(np.argmin([_switch_pairs(pairwise_error, hamming, order) for order in orders]))
    points = points[orders[best]]
    return Constellation(
        points.real if constellation.is_real else points,
        shares[orders[best]] if constellation.is_shaped else None,
        dtype=constellation.dtype,
    )
