"""Asking GNU Radio. Requests carry no state, so one worker serves all who use an interpreter."""

import os
import threading
from typing import Any

import numpy as np

from ..process import Worker, find_python

_PROBE = "from gnuradio import analog, blocks, channels, digital, filter, gr"
_MISSING = (
    "GNU Radio does not load under {}. Install it (`sudo apt install gnuradio`, or `conda install "
    "-c conda-forge gnuradio`), or name the interpreter that has it with `python=`."
)
# Only a hung worker is this slow.
_START_SECONDS = 120
_SECONDS_PER_SAMPLE = 1e-4

_lock = threading.Lock()
_workers: dict[tuple[int, str | None], Worker] = {}


def ask(
    python: str | None, request: str, samples: np.ndarray, **fields: Any
) -> tuple[dict[str, Any], np.ndarray]:
    """Call a method of `worker.flowgraphs.Flowgraphs`, starting the worker if need be."""
    key = os.getpid(), python  # A forked process must not write to its parent's pipe.
    with _lock:
        if key not in _workers or not _workers[key].is_open:
            found = find_python(_PROBE, _MISSING, python)
            _workers[key] = Worker(found, "flowgraphs")
        timeout = _START_SECONDS + _SECONDS_PER_SAMPLE * samples.size
        return _workers[key].ask(request, timeout, samples, **fields)
