"""The forms that the demapper of an `IDDReceiver` may take."""

import inspect
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import tensorflow as tf

from ...core.chain import as_steps, innermost
from ...core.errors import label
from ...core.routing import call_step, is_container, names_taken, taken_by
from ...core.side_values import SideValues
from ...core.types import Step
from ...modulation import MergeAntennas
from .gradients import Rows


class Turn(NamedTuple):
    """The layers that demap within the loop, and for how many iterations in a row."""

    steps: list[Step]
    iterations: int


def _takes_prior(step: Any) -> bool:
    if "prior" in names_taken(step):
        return True
    if is_container(step):
        return False
    parameters = inspect.signature(getattr(step, "call", step)).parameters.values()
    return any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters)


def has_antenna_axis(steps: Sequence[Step]) -> bool:
    """Whether they take `y` as `[..., rx, n]` and LLRs as `[..., tx, n * m]`."""
    return any(getattr(step, "has_antenna_axis", False) for step in innermost(list(steps)))


def num_streams(given: Rows, steps: Sequence[Step]) -> int:
    """The transmit antennas of `h`, `[rows, rx, tx, n]`, or of the frame of a layer in the loop."""
    for step in innermost(list(steps)):
        if num_tx := getattr(getattr(step, "frame", None), "num_tx", None):
            return num_tx
    h = given.get("h")
    if h is None or h.shape.rank != 4 or h.shape[-2] is None:
        raise ValueError(
            "A MIMO detector needs the channel matrices `h`, `[..., rx, tx, n]`, as "
            "`MIMOFading(..., returns_state=True)` gives them."
        )
    return h.shape[-2]


def _without_merging(steps: list[Step]) -> list[Step]:
    """The receiver joins the streams by itself, since the priors have to go the other way."""
    is_merged = has_antenna_axis(steps) and isinstance(steps[-1], MergeAntennas)
    return steps[:-1] if is_merged else steps


def is_per_iteration(demapper: Any) -> bool:
    """Whether `demapper` is a list with one for each iteration, and not layers to apply in turn."""
    return isinstance(demapper, Sequence) and all(map(_takes_prior, demapper))


def checked_demapper(demapper: Any, iterations: int) -> Any:
    is_list = isinstance(demapper, Sequence) and not isinstance(demapper, str)
    steps = list(demapper) if is_list else [demapper]
    for step in steps:
        if isinstance(step, type) or not callable(step):
            raise TypeError(f"`demapper` must be a layer or a list of layers, got {step!r}.")
    if is_list and is_per_iteration(steps) and len(steps) != iterations:
        raise ValueError(
            f"`demapper` as a list must have one layer for each of the {iterations} `iterations`, "
            f"got {len(steps)}. To apply them in turn, give `Chain([...])`."
        )
    # A layer behind it could reorder the LLRs, and the priors would not follow.
    *_, last = innermost(_without_merging(as_steps("demapper", steps))) or [None]
    if last is None or not _takes_prior(last):
        raise TypeError(
            f"`demapper` must take `(y, no, prior=...)`, or end in a layer that does, got "
            f"{label(last)}. An interleaver of bits is given as `interleaver`."
        )
    return steps if is_list else demapper


def in_turns(demapper: Any, iterations: int) -> tuple[list[Step], list[Turn]]:
    """The layers that run once, before the loop, and those from the first that takes `prior`."""
    if is_per_iteration(demapper):
        runs = [list(run) for _, run in itertools.groupby(demapper, id)]
        return [], [Turn(run[:1], len(run)) for run in runs]
    steps = _without_merging(as_steps("demapper", demapper))
    first = next(index for index, step in enumerate(steps) if _takes_prior(step))
    return steps[:first], [Turn(steps[first:], iterations)]


def run_demapper(demapper: Any, y: tf.Tensor, side: SideValues) -> tf.Tensor:
    """`demapper(y, no, prior=...)`, with the other side values that it takes.

    `no` goes by position, so that a user's demapper may call it what it likes.
    """

    def call(y: tf.Tensor, no: Any = None, **others: Any) -> tf.Tensor:
        if "no" in names_taken(demapper):
            return demapper(y, no=no, **others)
        return demapper(y, no, **others)

    taken = {**taken_by(demapper, side, y), **side.take(demapper, ["no", "prior"], y)}
    return call_step(demapper, y, side, taken, through=call)[0]
