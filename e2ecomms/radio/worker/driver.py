"""Timed bursts on UHD's Python API. `uhd` is an argument: the real module, or the emulator."""

from __future__ import annotations

import contextlib
import math
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

_SLACK = 512  # Samples on each side of a burst, for the delay of the radios' filters.
_MAX_DRIFT = 1e-4  # Between the clocks of two devices.
_PATIENCE = 0.1  # Seconds to wait for a packet that is due.
_LOCK_SECONDS = 2.0
_MAX_STALLS = 3
_MAX_LEFTOVERS = 100_000
_CHUNK = 2**16  # Samples per call, so that a request to stop is soon seen.


class Damaged(Exception):
    """A burst did not pass whole. The text is the cause, in one word."""


class Driver:
    """A transmitter and a receiver, which are one device if their addresses are equal."""

    def __init__(self, uhd: Any, tx_address: str, rx_address: str) -> None:
        self.uhd, self.types = uhd, uhd.types
        self.tx = uhd.usrp.MultiUSRP(tx_address)
        self.rx = self.tx if rx_address == tx_address else uhd.usrp.MultiUSRP(rx_address)
        self.asked: dict[str, Any] = {}
        self.tx_stream: Any = None
        self.rx_stream: Any = None
        self.sender = ThreadPoolExecutor(1)

    def tune(self, **asked: Any) -> dict[str, Any]:
        """Apply the settings that have changed, and return all as the devices have taken them."""
        before, self.asked = self.asked, {}
        changed = {name for name, value in asked.items() if value != before.get(name)}
        if "sample_rate" in changed:
            self._set_rate(asked["sample_rate"])
        for side, device in (("tx", self.tx), ("rx", self.rx)):
            if f"{side}_antenna" in changed:
                getattr(device, f"set_{side}_antenna")(asked[f"{side}_antenna"], 0)
            if changed & {"frequency", "sample_rate"}:
                self._set_frequency(side, device, asked["frequency"])
            if changed & {f"{side}_gain", "frequency"}:
                self._set_gain(side, device, asked[f"{side}_gain"])
        if self.tx_stream is None:
            arguments = self.uhd.usrp.StreamArgs("fc32", "sc16")
            arguments.channels = [0]
            self.rx_stream = self.rx.get_rx_stream(arguments)
            self.tx_stream = self.tx.get_tx_stream(arguments)
        self.asked = asked
        return {
            "frequency": self.tx.get_tx_freq(0),
            "sample_rate": self.rate,
            "tx_gain": self.tx.get_tx_gain(0),
            "rx_gain": self.rx.get_rx_gain(0),
            "tx_antenna": self.tx.get_tx_antenna(0),
            "rx_antenna": self.rx.get_rx_antenna(0),
        }

    def _set_rate(self, rate: float) -> None:
        # Setting one rate can move the master clock, and with it the other.
        self.tx.set_tx_rate(rate, 0)
        self.rx.set_rx_rate(rate, 0)
        self.rate, tx_rate = self.rx.get_rx_rate(0), self.tx.get_tx_rate(0)
        if not math.isclose(self.rate, tx_rate, rel_tol=1e-6):
            raise ValueError(
                f"`sample_rate` {rate:g} became {tx_rate:g} in the transmitter and {self.rate:g} "
                "in the receiver. Choose a rate that both can make."
            )

    def _set_frequency(self, side: str, device: Any, frequency: float) -> None:
        getattr(device, f"set_{side}_freq")(self.types.TuneRequest(frequency), 0)
        actual = getattr(device, f"get_{side}_freq")(0)
        if not math.isclose(actual, frequency, rel_tol=1e-6, abs_tol=10):
            raise ValueError(
                f"`frequency` must be in the device's range, got {frequency:g} Hz. The nearest "
                f"that it offers is {actual:g} Hz."
            )
        if "lo_locked" not in getattr(device, f"get_{side}_sensor_names")(0):
            return
        deadline = time.monotonic() + _LOCK_SECONDS
        while not getattr(device, f"get_{side}_sensor")("lo_locked", 0).to_bool():
            if time.monotonic() > deadline:
                raise RuntimeError(f"The {side} oscillator did not lock at {frequency:g} Hz.")
            time.sleep(0.001)

    def _set_gain(self, side: str, device: Any, gain: float) -> None:
        span = getattr(device, f"get_{side}_gain_range")(0)
        if not span.start() <= gain <= span.stop():  # UHD would clip, and flatten a sweep.
            raise ValueError(
                f"`{side}_gain` must be from {span.start():g} to {span.stop():g} dB on this "
                f"device, got {gain:g}."
            )
        getattr(device, f"set_{side}_gain")(gain, 0)

    def exchange(self, burst: np.ndarray, lead: float) -> np.ndarray:
        """Send `burst` in `lead` seconds, and return a capture that holds it somewhere."""
        burst = np.array(burst, np.complex64).reshape(1, -1)  # UHD needs a writable array.
        self._discard_reports(0.0)
        tx_start, rx_start, count = self._schedule(burst.size, lead)
        command = self.types.StreamCMD(self.types.StreamMode.num_done)
        command.num_samps = count
        command.stream_now = False
        command.time_spec = self.types.TimeSpec(rx_start)
        stop, sending = threading.Event(), None
        try:
            self.rx_stream.issue_stream_cmd(command)
            # The first packet carries the time, so it must not wait for a thread to wake.
            first = burst[:, : min(self.tx_stream.get_max_num_samps(), burst.size - 1)]
            self._send(first, lead, stop, start=tx_start)
            sending = self.sender.submit(self._send, burst[:, first.size :], lead, stop)
            capture = self._receive(count, rx_start, lead)
            sending.result()
            self._await_acknowledgement()
        except BaseException:
            stop.set()
            with contextlib.suppress(Exception):  # The first error is the one to report.
                self._fall_silent(sending, lead)
            raise
        return capture

    def _schedule(self, size: int, lead: float) -> tuple[float, float, int]:
        """When to send and when to listen, each by its own clock, and for how many samples."""
        earliest = latest = now = self.rx.get_time_now().get_real_secs()
        if self.rx is not self.tx:
            # Two readings of one clock around a reading of the other bound their difference.
            now = self.tx.get_time_now().get_real_secs()
            latest = self.rx.get_time_now().get_real_secs()
        slack = _SLACK + math.ceil(_MAX_DRIFT * (lead * self.rate + size))
        wait = math.ceil(lead * self.rate) + slack
        tx_tick = round(now * self.rate) + wait
        rx_tick = round(earliest * self.rate) + wait - slack
        doubt = math.ceil((latest - earliest) * self.rate)
        return tx_tick / self.rate, rx_tick / self.rate, size + doubt + 2 * slack

    def _send(
        self, samples: np.ndarray, lead: float, stop: threading.Event, start: float | None = None
    ) -> None:
        """Open a burst at the time `start`, or with no `start` carry it on to its end."""
        metadata = self.types.TXMetadata()
        if start is not None:
            metadata.time_spec = self.types.TimeSpec(start)
        done = stalls = 0
        while done < samples.size and not stop.is_set():
            metadata.start_of_burst = metadata.has_time_spec = start is not None and done == 0
            metadata.end_of_burst = start is None and samples.size - done <= _CHUNK
            chunk = samples[:, done : done + _CHUNK]
            sent = self.tx_stream.send(chunk, metadata, self._timeout(lead))
            done, stalls = done + sent, 0 if sent else stalls + 1
            if stalls == _MAX_STALLS:
                self._end_burst()
                raise Damaged("timeout")

    def _timeout(self, lead: float) -> float:
        """How long a packet may take, if its stream may not have started yet."""
        return lead + _PATIENCE + (_SLACK + 2 * self.rx_stream.get_max_num_samps()) / self.rate

    def _receive(self, count: int, start: float, lead: float) -> np.ndarray:
        codes, metadata = self.types.RXMetadataErrorCode, self.types.RXMetadata()
        capture, done = np.empty(count, np.complex64), 0
        while done < count:
            got = self.rx_stream.recv(capture[done : done + _CHUNK], metadata, self._timeout(lead))
            if metadata.error_code != codes.none:
                raise Damaged(metadata.error_code.name)
            if not got:
                raise Damaged("timeout")
            # Time stamps show gaps and leftovers. Only the first may be off, by a pipeline's delay.
            stamp = metadata.time_spec.get_real_secs()
            if abs((stamp - start) * self.rate - done) > (0.5 if done else _SLACK / 2):
                raise Damaged("gap")
            start, done = start if done else stamp, done + got
        return capture

    def _await_acknowledgement(self) -> None:
        """An underflow or a late burst shows nowhere but in the transmitter's reports."""
        codes, report = self.types.TXMetadataEventCode, self.types.TXAsyncMetadata()
        if not self.tx_stream.recv_async_msg(report, 5 * _PATIENCE):
            raise Damaged("unacknowledged")
        if report.event_code == codes.time_error:
            raise Damaged("late")
        if report.event_code in (codes.underflow, codes.underflow_in_packet):
            raise Damaged("underflow")
        if report.event_code != codes.burst_ack:
            raise Damaged("gap")

    def _end_burst(self) -> None:
        metadata = self.types.TXMetadata()
        metadata.end_of_burst = True
        self.tx_stream.send(np.zeros((1, 0), np.complex64), metadata, _PATIENCE)

    def _fall_silent(self, sending: Any, lead: float) -> None:
        """Close the burst, stop the receiver, and leave nothing for the next capture to find."""
        if sending is not None:
            sending.exception()  # Waits: a streamer serves one thread at a time.
        self._end_burst()
        self.rx_stream.issue_stream_cmd(self.types.StreamCMD(self.types.StreamMode.stop_cont))
        scrap, metadata = np.empty(_CHUNK, np.complex64), self.types.RXMetadata()
        for _ in range(_MAX_LEFTOVERS):
            got = self.rx_stream.recv(scrap, metadata, self._timeout(lead))
            if not got and metadata.error_code == self.types.RXMetadataErrorCode.timeout:
                break
        self._discard_reports(_PATIENCE)

    def _discard_reports(self, timeout: float) -> None:
        report = self.types.TXAsyncMetadata()
        for _ in range(_MAX_LEFTOVERS):
            if not self.tx_stream.recv_async_msg(report, timeout):
                break
