"""Values that travel by name beside the signal, to the layers that ask for them."""

import inspect
from collections.abc import Callable, Iterable
from typing import Any

SideValues = dict[str, Any]


def names_taken(step: Callable) -> set[str]:
    """The arguments after the signal that a layer or function takes by name."""
    try:
        signature = inspect.signature(getattr(step, "call", step))
    except ValueError:  # Some built-in functions show no signature.
        return set()
    later = list(signature.parameters.values())[1:]
    return {p.name for p in later if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}


def taken_by(step: Callable, side: SideValues) -> SideValues:
    """The side values that `step` asks for."""
    return {name: side[name] for name in names_taken(step) & side.keys()}


def run_steps(steps: Iterable[Callable], x: Any, side: SideValues) -> tuple[Any, SideValues]:
    """Apply `steps` in turn. One that returns `(signal, {name: value})` adds to `side`."""
    # What is `None` at the start is left out, so that a layer's own default applies.
    side = {name: value for name, value in side.items() if value is not None}
    for step in steps:
        x = step(x, **taken_by(step, side))
        if isinstance(x, tuple) and len(x) == 2 and isinstance(x[1], dict):
            x, side = x[0], {**side, **x[1]}
    return x, side
