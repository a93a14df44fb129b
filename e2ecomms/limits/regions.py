"""The pairs of rates that two users can reach on AWGN."""

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..simulation.axes import checked_points

_POINTS = 201
_SHARES_OF_TIME = np.linspace(0, 1, 4001)[1:-1]


def _two_snrs(esno_db: ArrayLike) -> np.ndarray:
    points = [checks.number("esno_db", x, -100, 100) for x in checked_points(esno_db, "esno_db")]
    if len(points) != 2:
        raise ValueError(f"`esno_db` must have one value for each of two users, got {points}.")
    return 10 ** (np.array(points) / 10)


def multiple_access_region(esno_db: ArrayLike) -> np.ndarray:
    r"""The capacity region of the Gaussian multiple-access channel, in bits per complex sample.

    .. math:: R_u \le \log_2(1 + S_u), \qquad R_0 + R_1 \le \log_2(1 + S_0 + S_1)

    Args:
        esno_db: :math:`S_0` and :math:`S_1` in dB: each user's received Es/N0.

    Returns:
        The corners of its boundary, `[4, 2]`, from the axis of :math:`R_1` to that of :math:`R_0`.
        Successive cancellation reaches the two in the middle.

    Example:
        >>> e2e.multiple_access_region([0, 0]).round(2).tolist()
        [[0.0, 1.0], [0.58, 1.0], [1.0, 0.58], [1.0, 0.0]]
    """
    snr = _two_snrs(esno_db)
    (first, second), both = np.log2(1 + snr), np.log2(1 + snr.sum())
    return np.array([[0, second], [both - second, second], [first, both - first], [first, 0]])


def broadcast_region(esno_db: ArrayLike, scheme: str = "superposition") -> np.ndarray:
    r"""The rates on the Gaussian broadcast channel, in bits per complex sample.

    .. math:: R_\mathrm{near} = \log_2(1 + p \, S_\mathrm{near}), \qquad
              R_\mathrm{far} = \log_2 \frac{1 + S_\mathrm{far}}{1 + p \, S_\mathrm{far}}

    That is the capacity region, with the share :math:`p` of the power for the near user.

    Args:
        esno_db: :math:`S_0` and :math:`S_1` in dB: the whole signal's Es/N0 at each receiver.
        scheme: `"superposition"` gives the capacity region. In `"time sharing"` the users take
            turns at the same power. `"power control"` is time sharing in which each turn has its
            best power, under the same mean. All use Gaussian signals.

    Returns:
        The boundary, `[201, 2]`: evenly spaced :math:`R_0` from 0, each with the highest
        :math:`R_1`.

    Example:
        >>> for scheme in ("superposition", "power control", "time sharing"):
        ...     print(e2e.broadcast_region([5, 15], scheme)[100].round(2))
        [1.03 3.51]
        [1.03 2.63]
        [1.03 2.51]
    """
    checks.choice("scheme", scheme, ("superposition", "time sharing", "power control"))
    s0, s1 = _two_snrs(esno_db)
    r0 = np.linspace(0, np.log2(1 + s0), _POINTS)
    r1 = np.linspace(np.log2(1 + s1), 0, _POINTS)
    if scheme == "superposition" and s0 <= s1:
        r1 = np.log2(1 + ((1 + s0) / 2**r0 - 1) / s0 * s1)
    elif scheme == "superposition":
        r1 = np.log2((1 + s1) / (1 + (2**r0 - 1) / s0 * s1))
    elif scheme == "power control":
        t = _SHARES_OF_TIME[:, None]
        left = np.maximum(1 - t * (2 ** np.minimum(r0 / t, 500) - 1) / s0, 0)
        r1 = np.maximum(r1, ((1 - t) * np.log2(1 + left * s1 / (1 - t))).max(0))
    return np.stack([r0, np.maximum(r1, 0)], -1)
