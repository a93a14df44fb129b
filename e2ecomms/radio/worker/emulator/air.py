"""What happens to the samples between the two converters, and the time that all devices share."""

from __future__ import annotations

import dataclasses
import math
import threading

import numpy as np

MAX_RX_GAIN = 76.0
_FULL_SCALE_DBM_AT_NO_GAIN = -74.0  # Transmitted: +15.75 dBm at full gain, were it linear.
_THERMAL_DBM_PER_HZ = -174.0
_FFT_SIZE = 1024
_LEAKAGE = 10 ** (-40 / 20)  # Of the transmitter's LO, relative to full scale.
_DC_REMOVAL_SAMPLES = 1024  # The time constant of the receiver's DC removal.
_PLL_BANDWIDTH = 100e3  # In Hz: the corner of the phase noise's spectrum.
_REACH = 8  # The interpolator has this many taps on each side.


@dataclasses.dataclass
class Clock:
    """A device's oscillator, which drives its converters, its mixers and its time."""

    offset: float
    speed: float

    def reading(self, true_time: float) -> float:
        return self.offset + self.speed * true_time

    def true_time(self, reading: float) -> float:
        return (reading - self.offset) / self.speed


@dataclasses.dataclass
class Path:
    """The settings of a device's transmit or receive side."""

    clock: Clock
    antenna: str
    rate: float = 1e6
    rate_is_set: bool = False
    frequency: float = 100e6
    lo: float = 100e6
    has_streamer: bool = False
    calibrated_at: float = 100e6
    hidden_dc: float = 0.0  # At the ADC, at full gain.
    gain: float = 0.0
    polls_to_lock: int = 0


@dataclasses.dataclass
class Emission:
    """A burst as it left the amplifier, in square roots of milliwatts."""

    start: float
    path: Path
    samples: np.ndarray
    _notched: tuple[float, np.ndarray] | None = None

    def without_dc(self, lo: float) -> np.ndarray:
        """The samples after a first-order notch at `lo` cycles per sample, if that is in band."""
        if abs(lo) >= 0.5:
            return self.samples
        if self._notched is None or self._notched[0] != lo:
            size = 1 << (self.samples.size + 16 * _DC_REMOVAL_SAMPLES).bit_length()
            delay = _phasors(lo - np.fft.fftfreq(size))
            notch = (1 - delay) / (1 - np.float32(1 - 1 / _DC_REMOVAL_SAMPLES) * delay)
            y = np.fft.ifft(np.fft.fft(self.samples, size) * notch)[: self.samples.size]
            self._notched = lo, y.astype(np.complex64)
        return self._notched[1]

    @property
    def end(self) -> float:
        return self.start + self.samples.size / self.path.rate


def quantise(samples: np.ndarray, bits: int) -> np.ndarray:
    """Round I and Q to `bits` bits, and saturate them at ±1."""
    steps = np.float32(2 ** (bits - 1))
    parts = np.clip(np.rint(samples.view(np.float32) * steps), -steps, steps - 1)
    return (parts / steps).view(np.complex64)


@dataclasses.dataclass
class Air:
    """Fields of `EmulatedRadio`, and the bench's cables. Waiting only moves the virtual `now`."""

    path_loss_db: float
    noise_figure_db: float
    clock_ppm: float
    delay: float
    echoes_db: list[float]
    saturation_dbm: float
    converter_bits: int
    faults: dict[str, float]
    seed: list[int]
    image_rejection_db: float | None = None
    phase_noise_deg: float = 0.0
    usb: int = 3
    has_reference: bool = True  # Whether 10 MHz reach each device.
    rx_ports: tuple[str, ...] = ("TX/RX", "RX2")  # Those that have a cable or an antenna.

    def __post_init__(self) -> None:
        self.now = 0.0
        self.emissions: list[Emission] = []
        self.quiet = threading.Event()  # Clear while a burst is being handed over.
        self.quiet.set()
        # One generator for each use, so that the order of threads cannot change a result.
        self.noise, self.tx_luck, self.rx_luck, self.setup, self._jitter = (
            np.random.default_rng(seed) for seed in np.random.SeedSequence(self.seed).spawn(5)
        )
        self._phase = self.setup.random()
        self._num_clocks = 0
        # The echoes' phases step by the golden angle: fixed, and with no pattern.
        taps = 10 ** (np.array([0.0, *self.echoes_db]) / 20)
        self._taps = taps * np.exp(2.39996j * np.arange(taps.size)) / np.linalg.norm(taps)

    def new_clock(self) -> Clock:
        """The first device keeps true time. Later ones are slow by `clock_ppm`."""
        self._num_clocks += 1
        return Clock(self.setup.uniform(1, 10), 1 - 1e-6 * self.clock_ppm * (self._num_clocks > 1))

    def strikes(self, fault: str, luck: np.random.Generator) -> bool:
        return luck.random() < self.faults.get(fault, 0.0)

    def emit(self, samples: np.ndarray, start: float, path: Path) -> None:
        """DAC, mixer and amplifier: Rapp's model with smoothness 2."""
        x = quantise(samples, self.converter_bits)
        lo = (path.lo - path.frequency) / path.rate
        if abs(lo) < 0.5:  # Beyond that, the receiver's filter removes it.
            if self.image_rejection_db is not None:
                x += np.float32(10 ** (-self.image_rejection_db / 20)) * _image(x, lo)
            x += np.float32(_LEAKAGE) * _phasors(lo * np.arange(x.size))
        if self.phase_noise_deg:  # That of both ends, since only the difference shows.
            x *= _phasors(self.phase_noise_deg / 360 * self._pll_noise(x.size, path.rate))
        gain = 10 ** ((path.gain + _FULL_SCALE_DBM_AT_NO_GAIN) / 20)
        drive = (x.real**2 + x.imag**2) * np.float32(gain**2 / 10 ** (self.saturation_dbm / 10))
        x *= np.float32(gain) / np.sqrt(np.sqrt(1 + drive**2))
        if path.polls_to_lock:  # The oscillator is still somewhere else.
            x[:] = 0
        self.emissions = [*self.emissions[-3:], Emission(start, dataclasses.replace(path), x)]

    def _pll_noise(self, count: int, rate: float) -> np.ndarray:
        """First-order autoregressive noise of unit variance."""
        pole = math.exp(-math.tau * _PLL_BANDWIDTH / rate)
        # Long enough that the end, which the FFT wraps around, has died away at the start.
        size = 1 << (count + math.ceil(2 * rate / _PLL_BANDWIDTH)).bit_length()
        response = math.sqrt(1 - pole**2) / (1 - pole * _phasors(-np.fft.rfftfreq(size)))
        return np.fft.irfft(np.fft.rfft(self._jitter.standard_normal(size)) * response)[:count]

    def listen(self, tick: int, count: int, path: Path) -> np.ndarray:
        """The receiver's samples from its `tick` on. 0 dBm is full scale at a gain of 0 dB."""
        noise_dbm = _THERMAL_DBM_PER_HZ + self.noise_figure_db + 10 * math.log10(path.rate)
        y = self.noise.standard_normal(2 * count, np.float32).view(np.complex64)
        y *= np.float32(10 ** ((noise_dbm + path.gain) / 20) / math.sqrt(2))
        start = path.clock.true_time(tick / path.rate)
        guard = (self.delay + self._taps.size + _REACH) / path.rate
        for emission in self.emissions:
            overlaps = emission.start - guard < start + count / path.rate
            # While a device sends, its switches connect its receiver to RX2.
            port = "RX2" if emission.path.clock is path.clock else path.antenna
            is_listening = port in self.rx_ports and not path.polls_to_lock
            if overlaps and start < emission.end + guard and is_listening:
                y += self._propagate(emission, start, count, path)
        # The digital correction hides a DC offset, but the ADC has clipped with it.
        dc = np.complex64(path.hidden_dc * 10 ** ((path.gain - MAX_RX_GAIN) / 20))
        return quantise(y + dc, self.converter_bits) - dc

    def _propagate(self, emission: Emission, start: float, count: int, path: Path) -> np.ndarray:
        """Delay, echoes and both offsets, by FFTs over blocks that each have their own delay."""
        sender = emission.path
        if sender.rate != path.rate:
            raise RuntimeError("The emulator needs equal sample rates at both ends.")
        offset = sender.frequency * sender.clock.speed - path.frequency * path.clock.speed
        if abs(offset) > path.rate / 2:
            return np.zeros(count, np.complex64)
        memory = 2 * _REACH + self._taps.size - 2
        size = _FFT_SIZE - memory
        firsts = np.arange(0, count, size)
        times = start + firsts / (path.rate * path.clock.speed)
        drift = size / 2 * (sender.clock.speed / path.clock.speed - 1)  # To the block's middle.
        positions = (times - emission.start) * sender.rate * sender.clock.speed + drift - self.delay
        whole = np.floor(positions).astype(np.int64)

        lags = np.arange(-_REACH, _REACH) + (positions - whole)[:, None]
        interpolators = np.sinc(lags) * np.cos(np.pi * lags / (2 * _REACH)) ** 2
        response = np.fft.fft(interpolators.astype(np.complex64), _FFT_SIZE)
        gain = 10 ** ((path.gain - self.path_loss_db) / 20)
        response *= np.fft.fft(gain * self._taps, _FFT_SIZE).astype(np.complex64)

        begins = whole + _REACH - memory
        lo = (path.lo * path.clock.speed - sender.frequency * sender.clock.speed) / path.rate
        segment = _padded(emission.without_dc(lo), begins[0], begins[-1] + _FFT_SIZE)
        blocks = np.lib.stride_tricks.sliding_window_view(segment, _FFT_SIZE)[begins - begins[0]]
        y = np.fft.ifft(np.fft.fft(blocks) * response)[:, memory:].astype(np.complex64)
        y *= _phasors(self._phase + offset * times)[:, None]
        y *= _phasors(offset / path.rate * np.arange(size))
        return y.reshape(-1)[:count]


def _phasors(cycles: np.ndarray) -> np.ndarray:
    return np.exp(2j * np.pi * cycles).astype(np.complex64)


def _image(x: np.ndarray, lo: float) -> np.ndarray:
    """`x` mirrored about `lo` cycles per sample, without what that moves out of the band."""
    if lo:
        x = np.fft.ifft(np.fft.fft(x) * (abs(2 * lo - np.fft.fftfreq(x.size)) < 0.5))
    return x.conj().astype(np.complex64) * _phasors(2 * lo * np.arange(x.size))


def _padded(samples: np.ndarray, begin: int, end: int) -> np.ndarray:
    """`samples[begin:end]`, with zeros where that lies outside."""
    result = np.zeros(end - begin, np.complex64)
    inside = samples[max(begin, 0) : max(end, 0)]
    result[max(-begin, 0) :][: inside.size] = inside
    return result
