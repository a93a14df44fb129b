"""The constellation of superposition coding."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from .constellation import Constellation, checked_m


def superpose(
    constellations: Sequence[Constellation], powers: ArrayLike, *, gray: bool = False, **kwargs: Any
) -> Constellation:
    r"""The sums of one point of each user, as one constellation for a `Multiplexer`.

    .. math:: c_{i,j,\dots} = \sqrt{p_0} \, a_i + \sqrt{p_1} \, b_j + \dots

    The first bits of a label are the first user's. Probabilities of the points multiply.

    Args:
        constellations: One for each user.
        powers: Their shares :math:`p_u` of the power, linear. Only their ratios count.
        gray: Whether to mirror the later users' points in every other row and column of the
            earlier ones. Gray QAM or PAM then gives Gray labels, as long as the clouds do not
            overlap, and a receiver loses less by not cancelling.
        **kwargs: Passed to `Constellation`, such as `trainable=True`.

    Example:
        >>> bpsk = e2e.Constellation.pam(1)
        >>> e2e.superpose([bpsk, bpsk], [4, 1], gray=True).points.numpy().real.round(2)
        array([ 1.34,  0.45, -1.34, -0.45], dtype=float32)
    """
    users = [checks.instance("constellations", one, Constellation) for one in constellations]
    if checks.array("powers", powers).shape != (len(users),) or not np.any(powers):
        raise ValueError(
            f"`powers` must have one entry for each of the {len(users)} constellations, not all "
            f"zero, got {powers!r}."
        )
    checked_m(sum(user.m for user in users))
    sums, signs, probabilities = np.zeros((1, 2)), np.ones((1, 2)), np.ones(1)
    for user, power in zip(users, np.asarray(powers).tolist(), strict=True):
        points = user.points.numpy()
        parts = np.stack([points.real, points.imag], -1)
        amplitude = checks.number("powers", power, 0) ** 0.5
        sums = (sums[:, None] + amplitude * signs[:, None] * parts).reshape(-1, 2)
        signs = (signs[:, None] * (_alternating(parts) if gray else 1 + 0 * parts)).reshape(-1, 2)
        probabilities = np.outer(probabilities, user.probabilities).ravel()
    if any(user.is_shaped for user in users):
        kwargs["probabilities"] = probabilities
    return Constellation(sums[:, 0] if all(user.is_real for user in users) else sums, **kwargs)


def _alternating(parts: np.ndarray) -> np.ndarray:
    """+1 for the highest level of the real part, -1 for the next, and so on. Likewise imaginary."""
    places = [np.unique(-part.round(5), return_inverse=True)[1] for part in parts.T]
    return 1 - 2 * (np.stack(places, -1) % 2)
