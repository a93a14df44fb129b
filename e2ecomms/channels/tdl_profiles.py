"""Power delay profiles: those of 3GPP TR 38.901, 7.7.2, and a user's own."""

import functools
import importlib.resources
import json
from typing import Any

import numpy as np

from ..core import checks

#: The first path of these is a line of sight, with this share of the largest Doppler shift.
WITH_LINE_OF_SIGHT = ("D", "E")
LINE_OF_SIGHT_DOPPLER = 0.7


@functools.cache
def _standard_profiles() -> dict[str, np.ndarray]:
    text = importlib.resources.files(__package__).joinpath("tdl.json").read_text("utf-8")
    return {
        name: np.array([path.split(":") for path in " ".join(lines).split()], float)
        for name, lines in json.loads(text)["profiles"].items()
    }


def checked_profile(profile: Any) -> str | np.ndarray:
    """The name of a standard profile, or a table of paths."""
    if isinstance(profile, str):
        return checks.choice("profile", profile, _standard_profiles())
    paths = checks.array("profile", profile)
    is_table = paths.dtype.kind in "fiu" and paths.ndim == 2 and paths.shape[1] == 2 and paths.size
    if not (is_table and np.isfinite(paths).all() and paths[:, 0].min() >= 0):
        raise ValueError(
            '`profile` must be "A" to "E", or a row `[delay, power_db]` for each path with a '
            f"delay of 0 or more, got {profile!r}."
        )
    return paths.astype(float)


def paths_of(profile: str | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The delays of a checked profile, and its powers, which sum to 1."""
    delays, power_db = (_standard_profiles()[profile] if isinstance(profile, str) else profile).T
    powers = 10 ** ((power_db - power_db.max()) / 10)
    return delays.copy(), powers / powers.sum()
