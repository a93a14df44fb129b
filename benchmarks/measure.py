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

from .job import LongRun, Run, Side

# A quick side is repeated within its turn, so that every turn averages over about as much noise.
TURN_SECONDS = 0.25
# Long jobs get fewer rounds, but at least two.
BUDGET_SECONDS = 25


@dataclasses.dataclass
class Timing:
    """A side's result, the wait for its first one, and the seconds per run in each round.

    A `LongRun` has no `first`.
    """

    result: Any
    first: float | None
    seconds: list[float]


def _timed(run: Run, repeats: int = 1) -> tuple[Any, float]:
    start = time.perf_counter()
    for _ in range(repeats - 1):
        run()
    return run(), (time.perf_counter() - start) / repeats


def time_in_turns(sides: Iterable[Side], rounds: int) -> dict[Side, Timing]:
    """Give each side one turn per round, so that a change of load meets them all."""
    timings, turns = {}, []
    for side in dict.fromkeys(sides):
        run = side()
        if isinstance(run, LongRun):
            run.sample()
            timings[side], repeats = Timing(None, None, []), 1
        else:
            timings[side] = Timing(*_timed(run), [])
            repeats = math.ceil(TURN_SECONDS / _timed(run)[1])
        turns.append((timings[side], run, repeats))
    start = time.perf_counter()
    for done in range(rounds):
        if done >= 2 and time.perf_counter() - start > BUDGET_SECONDS:
            break
        for timing, run, repeats in turns:
            result, seconds = _timed(run, repeats)
            timing.seconds.append(seconds)
            if timing.result is None:
                timing.result = result
        turns.reverse()
    return timings


def _peak_bytes() -> int:
    if sys.platform == "linux":  # There `ru_maxrss` would include the parent's peak.
        with open("/proc/self/status") as status:
            return next(int(line.split()[1]) * 1024 for line in status if line.startswith("VmHWM"))
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _growth(side: Side) -> int:
    run = side()
    run = run.sample if isinstance(run, LongRun) else run
    # Linux can forget the peak so far, under which a frugal side would hide.
    with contextlib.suppress(OSError), open("/proc/self/clear_refs", "w") as reset:
        reset.write("5")
    before = _peak_bytes()
    _timed(run, 2)
    return _peak_bytes() - before


def peak_memory(side: Side) -> int:
    """The bytes by which compiling and running a side raise the peak of a new process."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_growth, side).result()
