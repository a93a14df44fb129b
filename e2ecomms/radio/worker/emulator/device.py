"""The settings of an emulated device, with the ranges of a B210. Like UHD, it coerces silently."""

from __future__ import annotations

import numbers
from typing import Any

from . import values
from .air import Air, Path
from .streams import RXStreamer, TXStreamer

_ALL_CHANNELS = 2**64 - 1
_MASTER_CLOCK = 60e6
_ROUND_TRIP = 1e-4  # Seconds that it takes to read the time.
_FREQUENCIES = values.MetaRange(50e6, 6e9, 1.0)
_TX_GAINS = values.MetaRange(0.0, 89.75, 0.25)
_RX_GAINS = values.MetaRange(0.0, 76.0, 1.0)


def _set_rate(path: Path, rate: float) -> None:
    if not 0 < rate <= _MASTER_CLOCK:
        raise RuntimeError(f"The sample rate must be at most {_MASTER_CLOCK:g}, got {rate:g}.")
    path.rate = _MASTER_CLOCK / min(round(_MASTER_CLOCK / rate), 512)


def _tune(path: Path, request: Any) -> None:
    if not isinstance(request, numbers.Real):
        request = values.expect(request, values.TuneRequest).target_freq
    path.frequency, path.polls_to_lock = _FREQUENCIES.clip(request, True), 3


def _select(path: Path, antenna: str, options: tuple[str, ...]) -> None:
    if antenna not in options:
        raise RuntimeError(f"The antenna must be one of {options}, got {antenna!r}.")
    path.antenna = antenna


def _poll(path: Path, name: str) -> values.SensorValue:
    if name != "lo_locked":
        raise RuntimeError(f"LookupError: there is no sensor {name!r}.")
    path.polls_to_lock = max(path.polls_to_lock - 1, 0)
    return values.SensorValue(not path.polls_to_lock)


def _channel(path: Path, chan: int) -> Path:
    if chan not in (0, _ALL_CHANNELS):
        raise IndexError(f"The emulated device has only channel 0, got {chan!r}.")
    return path


def _streamable(path: Path, args: Any) -> Path:
    values.expect(args, values.StreamArgs)
    if (args.cpu_format, args.otw_format) != ("fc32", "sc16") or args.channels not in ([], [0]):
        raise RuntimeError("The emulated device streams only fc32 over sc16, on channel 0.")
    return path


class MultiUSRP:
    """The methods of `uhd.usrp.MultiUSRP` that the driver uses."""

    def __init__(self, air: Air, args: str = "") -> None:
        values.expect(args, str)
        self._air, self._clock = air, air.new_clock()
        self._tx, self._rx = Path(self._clock, "TX/RX"), Path(self._clock, "RX2")

    def get_time_now(self, mboard: int = 0) -> values.TimeSpec:
        there, back = self._air.setup.uniform(0.25, 0.75, 2) * _ROUND_TRIP
        self._air.now += there + back
        return values.TimeSpec(self._clock.reading(self._air.now - back))

    def set_tx_rate(self, rate: float, chan: int = _ALL_CHANNELS) -> None:
        _set_rate(_channel(self._tx, chan), rate)

    def set_rx_rate(self, rate: float, chan: int = _ALL_CHANNELS) -> None:
        _set_rate(_channel(self._rx, chan), rate)

    def get_tx_rate(self, chan: int = 0) -> float:
        return _channel(self._tx, chan).rate

    def get_rx_rate(self, chan: int = 0) -> float:
        return _channel(self._rx, chan).rate

    def set_tx_freq(self, tune_request: Any, chan: int = 0) -> None:
        _tune(_channel(self._tx, chan), tune_request)

    def set_rx_freq(self, tune_request: Any, chan: int = 0) -> None:
        _tune(_channel(self._rx, chan), tune_request)

    def get_tx_freq(self, chan: int = 0) -> float:
        return _channel(self._tx, chan).frequency

    def get_rx_freq(self, chan: int = 0) -> float:
        return _channel(self._rx, chan).frequency

    def set_tx_gain(self, gain: float, chan: int = 0) -> None:
        _channel(self._tx, chan).gain = _TX_GAINS.clip(gain, True)

    def set_rx_gain(self, gain: float, chan: int = 0) -> None:
        _channel(self._rx, chan).gain = _RX_GAINS.clip(gain, True)

    def get_tx_gain(self, chan: int = 0) -> float:
        return _channel(self._tx, chan).gain

    def get_rx_gain(self, chan: int = 0) -> float:
        return _channel(self._rx, chan).gain

    def get_tx_gain_range(self, chan: int = 0) -> values.MetaRange:
        return _TX_GAINS

    def get_rx_gain_range(self, chan: int = 0) -> values.MetaRange:
        return _RX_GAINS

    def set_tx_antenna(self, ant: str, chan: int = 0) -> None:
        _select(_channel(self._tx, chan), ant, ("TX/RX",))

    def set_rx_antenna(self, ant: str, chan: int = 0) -> None:
        _select(_channel(self._rx, chan), ant, ("TX/RX", "RX2"))

    def get_tx_antenna(self, chan: int = 0) -> str:
        return _channel(self._tx, chan).antenna

    def get_rx_antenna(self, chan: int = 0) -> str:
        return _channel(self._rx, chan).antenna

    def get_tx_sensor_names(self, chan: int = 0) -> list[str]:
        return ["lo_locked"]

    def get_rx_sensor_names(self, chan: int = 0) -> list[str]:
        return ["lo_locked"]

    def get_tx_sensor(self, name: str, chan: int = 0) -> values.SensorValue:
        return _poll(_channel(self._tx, chan), name)

    def get_rx_sensor(self, name: str, chan: int = 0) -> values.SensorValue:
        return _poll(_channel(self._rx, chan), name)

    def get_tx_stream(self, args: values.StreamArgs, /) -> TXStreamer:
        return TXStreamer(self._air, _streamable(self._tx, args))

    def get_rx_stream(self, args: values.StreamArgs, /) -> RXStreamer:
        return RXStreamer(self._air, _streamable(self._rx, args))
