"""The turbo interleavers of LTE: 3GPP TS 36.212, 5.1.3.2.3."""

import functools
import importlib.resources
import json

import numpy as np


@functools.cache
def _coefficients() -> dict[int, list[int]]:
    text = importlib.resources.files(__package__).joinpath("lte.json").read_text("utf-8")
    entries = (entry.split(":") for entry in " ".join(json.loads(text)["interleavers"]).split())
    return {int(k): [int(f) for f in pair.split(",")] for k, pair in entries}


def quadratic_permutation(k: int) -> np.ndarray:
    """Position i of the interleaved block holds bit (f1 i + f2 i²) mod k."""
    table = _coefficients()
    if k not in table:
        first, second = sorted(sorted(table, key=lambda size: abs(size - k))[:2])
        raise ValueError(
            f"`k` must be one of LTE's block sizes, of which {first} and {second} are nearest, "
            f"got {k}. `TurboCode(component, permutation)` takes any."
        )
    (f1, f2), i = table[k], np.arange(k, dtype=np.int64)
    return (f1 * i + f2 * i * i) % k
