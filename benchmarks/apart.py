"""Running a side in a process of its own: on fewer cores, or with an earlier e2ecomms."""

import dataclasses
import os
import pickle
import subprocess
import sys
import weakref
from pathlib import Path
from typing import IO, Any

from .job import Run, Side, Unavailable

ROOT = Path(__file__).resolve().parent.parent

# The cores are chosen before TensorFlow counts them.
_START = """
import os, sys
tree, root, cores = sys.argv[1:]
if cores:
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: int(cores)])
sys.path[:0] = [tree, root]
import benchmarks.apart
benchmarks.apart.serve(tree)
"""


@dataclasses.dataclass(frozen=True)
class Apart:
    """`side` on so many `cores`, or on all, with the package in the folder `tree`.

    Its result is sent back as a pickle, so it should consist of numbers and arrays.
    """

    side: Side
    cores: int | None = None
    tree: Path = ROOT

    def __call__(self) -> Run:
        environment = dict(os.environ)
        if self.cores:
            if not hasattr(os, "sched_getaffinity") or len(os.sched_getaffinity(0)) < self.cores:
                raise Unavailable(f"it needs Linux and {self.cores} cores")
            environment["TF_NUM_INTRAOP_THREADS"] = str(self.cores)
        command = [sys.executable, "-c", _START, str(self.tree), str(ROOT), str(self.cores or "")]
        process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment
        )

        def ask(request: Any = None) -> Any:
            _send(request, process.stdin)
            try:
                return pickle.load(process.stdout)  # type: ignore[arg-type]
            except EOFError:
                raise RuntimeError(f"The process of {self.side} has failed: see above.") from None

        weakref.finalize(ask, process.communicate)  # It ends when its input does.
        ask(self.side)
        return ask


def _send(value: Any, pipe: IO[bytes] | Any) -> None:
    pickle.dump(value, pipe)
    pipe.flush()


def serve(tree: str) -> None:
    """Build the side that comes first on the standard input, and run it for each later request."""
    import e2ecomms

    if Path(e2ecomms.__file__).parent.parent != Path(tree):
        raise RuntimeError(f"e2ecomms must come from {tree}, got {e2ecomms.__file__}.")
    with open(os.dup(1), "wb") as answers, open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), 1)  # Keras prints its progress.
        run = pickle.load(sys.stdin.buffer)()
        _send(None, answers)
        while sys.stdin.buffer.peek():
            pickle.load(sys.stdin.buffer)
            _send(run(), answers)
