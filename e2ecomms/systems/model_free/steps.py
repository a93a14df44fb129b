"""Running a part of a chain."""

from collections.abc import Callable, Sequence
from typing import Any

from ..chain import SideValues, names_taken


def taken_by(step: Callable, side: SideValues) -> SideValues:
    """The side values that `step` asks for."""
    return {name: side[name] for name in names_taken(step) if side.get(name) is not None}


def run(steps: Sequence[Callable], x: Any, side: SideValues) -> tuple[Any, SideValues]:
    """`Chain.run` for a part of a chain."""
    for step in steps:
        x = step(x, **taken_by(step, side))
        if isinstance(x, tuple) and len(x) == 2 and isinstance(x[1], dict):
            x, side = x[0], {**side, **x[1]}
    return x, side
