"""A connection to the radios: it follows their settings, repeats damaged bursts and keeps count."""

import collections
import dataclasses
import math
import sys
import threading
import warnings
from typing import Any

import numpy as np

from ..core.seeds import fixed_seed
from . import framing
from .emulated import EmulatedRadio
from .process import Worker, python_with_uhd

_OPENING_SECONDS = 180.0  # UHD may have to load an FPGA image.
_LEAD_SECONDS = 0.02
_MAX_LEAD_SECONDS = 1.0
_FULL_SCALE = 0.99
_CLIPPED_SHARE = 1e-4
_ADVICE = {
    "unheard": "The receiver hears no burst: check cables and antennas, and raise the gains.",
    "late": "The computer is too busy to keep the appointed times.",
}


class Session:
    """The state of a `USRPChannel` that is no setting, and that Keras must not track or save."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.worker: Worker | None = None
        self.starts = self.bursts = 0
        self.repeats: collections.Counter[str] = collections.Counter()
        self.asked: dict[str, Any] = {}
        self.actual: dict[str, Any] = {}
        self._chirp_power = self._noise_power = 0.0
        self._warned_of_clipping = False

    @property
    def is_open(self) -> bool:
        return self.worker is not None and self.worker.is_open

    def open(self, device: str | EmulatedRadio, rx_device: str | None, python: str | None) -> None:
        emulated = None
        if isinstance(device, EmulatedRadio):
            emulated = {
                **dataclasses.asdict(device),
                "seed": [fixed_seed(device.seed), self.starts],
            }
            device, rx_device = "name=1", f"name={emulated.pop('devices')}"
        self.worker = Worker(python or (sys.executable if emulated else python_with_uhd()))
        self.starts, self.asked = self.starts + 1, {}
        addresses: dict[str, Any] = {"tx_address": device, "rx_address": rx_device or device}
        self.worker.ask("open", _OPENING_SECONDS, emulated=emulated, **addresses)

    def close(self) -> None:
        with self.lock:
            if self.worker is not None:
                self.worker.close()

    def tune(self, asked: dict[str, Any], timeout: float) -> None:
        assert self.worker is not None
        if asked == self.asked:
            return
        self.actual, _ = self.worker.ask(
            "tune", timeout if self.asked else _OPENING_SECONDS, **asked
        )
        is_new_rate, self.asked = asked["sample_rate"] != self.asked.get("sample_rate"), asked
        self._chirp_power = self._noise_power = 0.0
        self._warned_of_clipping = False
        rate = self.actual["sample_rate"]
        if is_new_rate and not math.isclose(rate, asked["sample_rate"], rel_tol=1e-6):
            warnings.warn(
                f"The radio cannot make a `sample_rate` of {asked['sample_rate']:g}, and runs at "
                f"{rate:g}.",
                stacklevel=2,
            )

    def exchange(
        self, rows: np.ndarray, margin: int, amplitude: float, retries: int, timeout: float
    ) -> np.ndarray:
        """Send `rows` in one burst until it passes whole, and return what was heard of each."""
        assert self.worker is not None
        burst = framing.pack(rows, margin)
        burst *= amplitude
        timeout += burst.size / self.actual["sample_rate"]
        causes: collections.Counter[str] = collections.Counter()
        for attempt in range(retries + 1):
            lead = min(_LEAD_SECONDS * 2 ** min(attempt, 10), _MAX_LEAD_SECONDS)
            answer, capture = self.worker.ask("exchange", timeout, burst, lead=lead)
            cause = answer.get("damage")
            heard = None if cause else framing.unpack(capture, len(rows), rows.shape[1] + margin)
            if heard is not None:
                self._account(heard)
                return heard.rows
            for counter in (causes, self.repeats):
                counter[cause or "unheard"] += 1
        advice = _ADVICE.get(
            causes.most_common(1)[0][0],
            "The computer or its link to the radio cannot keep up: lower `sample_rate`.",
        )
        raise RuntimeError(
            f"No burst passed whole in {retries + 1} tries: {dict(causes)}. {advice}"
        )

    def _account(self, heard: framing.Heard) -> None:
        self.bursts += 1
        self._chirp_power += heard.chirp_power
        self._noise_power += heard.noise_power
        clipped = np.count_nonzero(np.abs(heard.rows.view(np.float32)) > _FULL_SCALE)
        if clipped > _CLIPPED_SHARE * heard.rows.size and not self._warned_of_clipping:
            self._warned_of_clipping = True
            warnings.warn("The receiver clips. Lower `rx_gain` or `tx_gain`.", stacklevel=2)

    @property
    def esno_db(self) -> float:
        """From the chirps and silences of all bursts since the settings last changed."""
        if not 0 < self._noise_power < self._chirp_power:
            return math.nan
        return 10 * math.log10(self._chirp_power / self._noise_power - 1)
