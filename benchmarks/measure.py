"""Timing sides in turns, and finding the memory that each one needs."""

import contextlib
import dataclasses
import math
import multiprocessing
import resource
import sys
import time
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

from .job import Run, Side

# A quick side is repeated within its turn, so that every turn averages over about as much noise.
TURN_SECONDS = 0.25
# Long jobs get fewer rounds, but at least two.
BUDGET_SECONDS = 60


@dataclasses.dataclass
class Timing:
    """A side's result, the wait for its first one, and the seconds per run in each round."""

    result: Any
    first: float
    seconds: list[float]


def _seconds(run: Run, repeats: int) -> float:
    start = time.perf_counter()
    for _ in range(repeats):
        run()
    return (time.perf_counter() - start) / repeats


def time_in_turns(sides: Iterable[Side], rounds: int) -> dict[Side, Timing]:
    """Give each side one turn per round, so that a change of load meets them all."""
    timings, turns = {}, []
    for side in dict.fromkeys(sides):
        run = side()
        start = time.perf_counter()
        result = run()
        timings[side] = Timing(result, time.perf_counter() - start, [])
        is_long = timings[side].first > BUDGET_SECONDS / 2
        turns.append((side, run, 1 if is_long else math.ceil(TURN_SECONDS / _seconds(run, 1))))
    start = time.perf_counter()
    for done in range(rounds):
        if done >= 2 and time.perf_counter() - start > BUDGET_SECONDS:
            break
        for side, run, repeats in turns:
            timings[side].seconds.append(_seconds(run, repeats))
        turns.reverse()
    return timings


def _peak_bytes() -> int:
    if sys.platform == "linux":  # There `ru_maxrss` would include the parent's peak.
        with open("/proc/self/status") as status:
            return next(int(line.split()[1]) * 1024 for line in status if line.startswith("VmHWM"))
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _growth(side: Side) -> int:
    run = side()
    # Linux can forget the peak so far, under which a frugal side would hide.
    with contextlib.suppress(OSError), open("/proc/self/clear_refs", "w") as reset:
        reset.write("5")
    before = _peak_bytes()
    if _seconds(run, 1) < BUDGET_SECONDS / 2:
        run()
    return _peak_bytes() - before


def peak_memory(side: Side) -> int:
    """The bytes by which compiling and running a side raise the peak of a new process."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_growth, side).result()
