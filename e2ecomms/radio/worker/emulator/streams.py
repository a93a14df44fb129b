"""The two streamers of an emulated device. An injected fault really damages the samples."""

from __future__ import annotations

import collections
import math
from typing import Any

import numpy as np

from . import values
from .air import Air, Path
from .values import RXMetadataErrorCode, StreamMode, TXMetadataEventCode

_PACKET = 2040
_SHORT_COUNT_RATE = 0.25
# Virtual time stands still for a thread that is handing over a burst, for so many real seconds.
_HANDOVER_SECONDS = 5.0


def _row(array: Any) -> np.ndarray:
    """The samples of the one channel. Raises where UHD would move the wrong bytes."""
    if not isinstance(array, np.ndarray) or array.dtype != np.complex64:
        raise TypeError(f"fc32 needs a complex64 array, got {getattr(array, 'dtype', array)!r}.")
    if not (array.flags.c_contiguous and array.flags.writeable):
        raise ValueError("The array must be C-contiguous and writable.")
    if array.shape == (0,) or array.shape[:-1] not in ((), (1,)) or not array.ndim:
        raise ValueError(f"The array must have shape (1, n) or (n,), got {array.shape}.")
    return array.reshape(-1)


def _some_packets(count: int, luck: np.random.Generator) -> int:
    """Mostly `count`, and sometimes fewer."""
    if count <= _PACKET or luck.random() > _SHORT_COUNT_RATE:
        return count
    return _PACKET * int(luck.integers(1, math.ceil(count / _PACKET)))


class TXStreamer:
    """Collects a burst, and puts it on the air when it ends."""

    def __init__(self, air: Air, path: Path) -> None:
        self._air, self._path = air, path
        self._chunks: list[np.ndarray] = []
        self._start = 0.0
        self._stalled = False
        self._reports: collections.deque[tuple[float, TXMetadataEventCode]] = collections.deque()

    def get_max_num_samps(self) -> int:
        return _PACKET

    def send(self, np_array: Any, metadata: values.TXMetadata, timeout: float = 0.1) -> int:
        air, samples = self._air, _row(np_array)
        values.expect(metadata, values.TXMetadata)
        if self._chunks and (metadata.has_time_spec or metadata.start_of_burst):
            raise ValueError("A chunk inside a burst must carry neither a time nor a start.")
        if self._chunks and self._stalled and samples.size:
            return 0
        if samples.size and not self._chunks:
            asked = self._path.clock.true_time(metadata.time_spec.get_real_secs())
            self._start = asked if metadata.has_time_spec else air.now
            self._stalled = air.strikes("timeout", air.tx_luck)
            air.quiet.clear()
        count = _some_packets(samples.size, air.tx_luck)
        if count:
            self._chunks.append(samples[:count].copy())
        if metadata.end_of_burst and count == samples.size and self._chunks:
            self._finish()
        return count

    def _finish(self) -> None:
        air, burst = self._air, np.concatenate(self._chunks)
        self._chunks = []
        if self._start < air.now or air.strikes("late", air.tx_luck):
            code = TXMetadataEventCode.time_error
            self._reports.extend([(self._start, code)] * math.ceil(burst.size / _PACKET))
        else:
            if air.strikes("underflow", air.tx_luck):
                burst = np.insert(burst, air.tx_luck.integers(burst.size), np.zeros(100))
                self._reports.append((self._start, TXMetadataEventCode.underflow))
            air.emit(burst, self._start, self._path)
            self._reports.append((air.emissions[-1].end, TXMetadataEventCode.burst_ack))
        air.quiet.set()

    def recv_async_msg(self, async_metadata: values.TXAsyncMetadata, timeout: float = 0.1) -> bool:
        air = self._air
        values.expect(async_metadata, values.TXAsyncMetadata)
        if self._chunks and air.now + timeout > self._start:  # The burst was left open.
            self._chunks = []
            self._reports.append((self._start, TXMetadataEventCode.underflow))
            air.quiet.set()
        if not self._reports or self._reports[0][0] > air.now + timeout:
            air.now += timeout
            return False
        when, code = self._reports.popleft()
        air.now = max(air.now, when)
        stamp = values.TimeSpec(self._path.clock.reading(when))
        async_metadata.fill(event_code=code, has_time_spec=True, time_spec=stamp)
        return True


class RXStreamer:
    """Delivers the ticks from `_tick` to `_end`, as the last command asked."""

    def __init__(self, air: Air, path: Path) -> None:
        self._air, self._path = air, path
        self._tick = self._end = 0
        self._continuous = self._late = False
        self._overflow_at: int | None = None
        self._leftovers = self._stale_tick = 0

    def get_max_num_samps(self) -> int:
        return _PACKET

    def _present(self) -> int:
        return math.ceil(self._path.clock.reading(self._air.now) * self._path.rate)

    def issue_stream_cmd(self, command: values.StreamCMD, /) -> None:
        air, mode = self._air, values.expect(command, values.StreamCMD)._mode
        if command.num_samps >= 2**28:
            raise RuntimeError(f"`num_samps` must be below 2**28, got {command.num_samps}.")
        if mode is StreamMode.stop_cont:  # What is already on its way still arrives.
            self._end = min(self._end, max(self._present(), self._tick) + _PACKET)
            self._continuous = False
            return
        if mode is not StreamMode.start_cont and not command.num_samps:
            return
        self._leftovers, self._stale_tick = min(self._end - self._tick, _PACKET), self._tick
        asked = command.time_spec.to_ticks(self._path.rate)
        self._tick = self._present() if command.stream_now else asked
        self._continuous = mode is StreamMode.start_cont
        self._late = not command.stream_now and (
            asked < self._present() or air.strikes("late", air.rx_luck)
        )
        count = 2**62 if self._continuous else command.num_samps
        self._end = self._tick + (0 if self._late else count)
        self._overflow_at = None
        if air.strikes("overflow", air.rx_luck):
            self._overflow_at = self._tick + int(air.rx_luck.integers(min(count, 2**20)))

    def recv(self, np_array: Any, metadata: values.RXMetadata, timeout: float = 0.1) -> int:
        air, path, buffer = self._air, self._path, _row(np_array)
        values.expect(metadata, values.RXMetadata).reset()
        air.quiet.wait(_HANDOVER_SECONDS)
        if self._leftovers:
            count, self._leftovers = min(self._leftovers, buffer.size), 0
            return self._deliver(buffer[:count], self._stale_tick, metadata)
        if self._late:
            self._late = False
            metadata.fill(error_code=RXMetadataErrorCode.late)
            return 0
        if self._tick == self._end or self._tick > self._present() + timeout * path.rate:
            air.now += timeout
            metadata.fill(error_code=RXMetadataErrorCode.timeout)
            return 0
        if self._tick == self._overflow_at:
            self._overflow_at = None
            self._tick = self._tick + 3 * _PACKET if self._continuous else self._end
            metadata.fill(error_code=RXMetadataErrorCode.overflow)
            return 0
        limit = self._end if self._overflow_at is None else min(self._overflow_at, self._end)
        count = _some_packets(min(buffer.size, limit - self._tick), air.rx_luck)
        self._tick += count
        metadata.fill(end_of_burst=self._tick == self._end)
        air.now = max(air.now, path.clock.true_time(self._tick / path.rate))
        return self._deliver(buffer[:count], self._tick - count, metadata)

    def _deliver(self, buffer: np.ndarray, tick: int, metadata: values.RXMetadata) -> int:
        buffer[:] = self._air.listen(tick, buffer.size, self._path)
        metadata.fill(has_time_spec=True, time_spec=values.TimeSpec(tick / self._path.rate))
        return buffer.size
