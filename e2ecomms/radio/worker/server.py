"""The worker's loop: one answer to each request, until the parent closes the pipe."""

from __future__ import annotations

import importlib
import os
import signal
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from . import emulator, wire
from .driver import Damaged, Driver


class Server:
    """Has one method for each kind of request."""

    driver: Driver

    def open(self, tx_address: str, rx_address: str, emulated: dict[str, Any] | None) -> Any:
        uhd = importlib.import_module("uhd") if emulated is None else emulator.as_uhd(**emulated)
        self.driver = Driver(uhd, tx_address, rx_address)
        return {}, wire.NO_SAMPLES

    def tune(self, **settings: Any) -> Any:
        return self.driver.tune(**settings), wire.NO_SAMPLES

    def exchange(self, samples: np.ndarray, lead: float) -> Any:
        try:
            return {}, self.driver.exchange(samples, lead)
        except Damaged as damage:
            return {"damage": str(damage)}, wire.NO_SAMPLES


def main() -> None:
    serve(Server)


def serve(make_server: Callable[[], Any]) -> None:
    """Answer each request with the server's method of that name."""
    # UHD prints to standard output, so the answers move to a descriptor of their own.
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    # As an exception, so that the driver ends a burst that is under way.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    server = make_server()
    while True:
        try:
            fields, samples = wire.read(sys.stdin.buffer)
        except EOFError:
            return
        handle = getattr(server, fields.pop("request"))
        try:
            answer = handle(samples, **fields) if samples.size else handle(**fields)
        except Exception as error:
            answer = {"error": f"{type(error).__name__}: {error}"}, wire.NO_SAMPLES
        wire.write(answers, *answer)
