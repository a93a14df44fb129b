"""The settings of the emulated radio. It runs in the worker process: see `worker/emulator/`."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, Self

from ..core import checks
from ..core.layer import register
from ..core.value import Value

_FAULTS = ("overflow", "underflow", "late", "timeout")
_MAX_ECHOES = 64
# Left out at their defaults, so that earlier configs and the digests in checkpoints stay the same.
_ADDED = ("image_rejection_db", "phase_noise_deg")


@register
@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class EmulatedRadio(Value):
    """Radios in software, to give to `USRPChannel` in place of an address.

    The same worker process and driver run as for hardware, on a virtual clock. Samples pass a
    DAC, a mixer with I/Q imbalance, carrier leakage and phase noise, an amplifier, delay and
    multipath, carrier and sampling frequency offsets, thermal noise, an ADC and DC removal. Ranges,
    rates and tuning are those of a B210, and the defaults suggest two of them in an office. They
    are assumptions: no device was measured.

    Args:
        devices: 2, or 1 for a loopback, in which both ends share one oscillator.
        path_loss_db: From antenna to antenna, or that of the attenuator.
        noise_figure_db: Of the receiver, at every gain.
        clock_ppm: How far two devices' oscillators differ, in carrier and sample rate alike.
        delay: Of filters and path, in samples.
        echoes_db: The power of the echoes 1, 2, ... samples after the direct path, relative to it.
        saturation_dbm: The amplifier's limit. Before it, full scale is `tx_gain - 74` dBm.
        converter_bits: Of both converters, which clip I and Q at ±1.
        image_rejection_db: How far the image of the transmitter's I/Q imbalance lies below the
            signal, or `None` for no image. It is mirrored about the LO, so the default `lo_offset`
            of `USRPChannel` moves it out of the band.
        phase_noise_deg: The RMS phase error between the two ends, in degrees. Its spectrum is that
            of a first-order PLL, with a corner at 100 kHz.
        faults: The chance per burst of `"overflow"`, `"underflow"`, `"timeout"` and, at each
            end, `"late"`.
        seed: Fixes noise, clocks and faults. A restarted worker draws new ones.

    Example:
        >>> radio = e2e.EmulatedRadio(devices=1, path_loss_db=30, faults={"overflow": 0.1})
        >>> radio.converter_bits
        12
    """

    devices: int = 2
    path_loss_db: float = 70.0
    noise_figure_db: float = 8.0
    clock_ppm: float = 1.0
    delay: float = 40.3
    echoes_db: Sequence[float] = (-15.0, -25.0)
    saturation_dbm: float = 10.0
    converter_bits: int = 12
    image_rejection_db: float | None = None
    phase_noise_deg: float = 0.0
    faults: Mapping[str, float] = dataclasses.field(default_factory=dict, hash=False)
    seed: int | None = None

    def __post_init__(self) -> None:
        if not hasattr(self.echoes_db, "__len__") or len(self.echoes_db) > _MAX_ECHOES:
            raise ValueError(
                f"`echoes_db` must be a list of at most {_MAX_ECHOES} powers, got "
                f"{self.echoes_db!r}."
            )
        if not isinstance(self.faults, Mapping):
            raise TypeError(f"`faults` must be like {{'late': 0.1}}, got {self.faults!r}.")
        rejection = self.image_rejection_db
        if rejection is not None:
            rejection = checks.number("image_rejection_db", rejection, 0, 300)
        self._set(
            devices=checks.integer("devices", self.devices, 1, 2),
            path_loss_db=checks.number("path_loss_db", self.path_loss_db, 0, 300),
            noise_figure_db=checks.number("noise_figure_db", self.noise_figure_db, 0, 100),
            clock_ppm=checks.number("clock_ppm", self.clock_ppm, -20, 20),
            delay=checks.number("delay", self.delay, 0, 400),
            echoes_db=tuple(checks.number("echoes_db", db, high=20) for db in self.echoes_db),
            saturation_dbm=checks.number("saturation_dbm", self.saturation_dbm, -50, 100),
            converter_bits=checks.integer("converter_bits", self.converter_bits, 2, 16),
            image_rejection_db=rejection,
            phase_noise_deg=checks.number("phase_noise_deg", self.phase_noise_deg, 0, 180),
            faults={
                checks.choice("faults", fault, _FAULTS): checks.number("faults", chance, 0, 1)
                for fault, chance in self.faults.items()
            },
            seed=checks.seed(self.seed),
        )

    def _arguments(self) -> dict[str, Any]:
        return {
            name: value
            for name, value in super()._arguments().items()
            if name not in _ADDED or value != getattr(EmulatedRadio, name)
        }

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        return super().from_config({"format": 1, **config})  # One written by hand has no version.
