"""How a piece of work is presented to the harness."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

PEER = "Sionna"

# Does the work once, and returns only when the result is there.
Run = Callable[[], Any]
# Builds the inputs and layers, none of which is timed. Not a lambda: it is sent to a new process.
Side = Callable[[], Run]


@dataclasses.dataclass(frozen=True)
class LongRun:
    """A run of minutes. Its `sample` compiles the same code and needs the same memory."""

    whole: Run
    sample: Run

    def __call__(self) -> Any:
        return self.whole()


@dataclasses.dataclass(frozen=True)
class Job:
    """The same work, done by us and by the peer.

    Attributes:
        name: What selects the job on the command line. So does the part before a "-".
        work: One line that says what is timed, as the published table has it.
        ours: Our side.
        peer: The peer in its fastest mode. Jobs that share a side share its measurements.
        target: How many times faster than the peer we mean to be.
        check: Gets the results of both sides and returns a line about them. It raises
            `Disagreement` if they show that the work was not done right.
        peer_share: Gets the same, and returns the share of our work that the peer did, where all
            of it would take too long. The peer's time is then an extrapolation.
        against: The peer's name in the table.
        at_most: Whether the ratio is our time over the peer's, and `target` the most for it.
        memory: Whether to measure the peak memory too, which takes a new process for each side.
    """

    name: str
    work: str
    ours: Side
    peer: Side
    target: float
    check: Callable[[Any, Any], str]
    peer_share: Callable[[Any, Any], float] = lambda ours, theirs: 1
    against: str = PEER
    at_most: bool = False
    memory: bool = False


class Unavailable(Exception):
    """Why a side cannot run here. Its jobs are skipped."""


class Disagreement(Exception):
    """The two sides' results differ, so their times cannot be compared."""


def same_error_rates(ours: np.ndarray, theirs: np.ndarray) -> str:
    """Compare the bit errors per block that two decoders made on the same received blocks.

    Rounding may tip a block that is on the edge, so they get 1 % and three errors of leeway.
    """
    counts = [(int(errors.sum()), np.count_nonzero(errors)) for errors in (ours, theirs)]
    text = "{} bit errors in {} blocks, against {} in {}".format(*counts[0], *counts[1])
    if not theirs.any():
        raise Disagreement(f"the peer made no errors, so there is nothing to compare: {text}")
    if not np.allclose(counts[0], counts[1], rtol=0.01, atol=3):
        raise Disagreement(text)
    return text
