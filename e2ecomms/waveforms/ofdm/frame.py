"""The layout of an OFDM frame, on which transmitter and receiver agree."""

import dataclasses
import hashlib
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
import tensorflow as tf
from numpy.typing import ArrayLike

from ...core import checks
from ...core.layer import Brick, register
from ...core.tensors import as_complex, as_signal, complex_dtype, last_axis
from ...core.value import Value
from .masks import checked_mask, comb_mask

_DEFAULT_NUM_DATA = 3200
# A frame that uses none of these is saved in format 1, which the first release reads.
_FIELDS_OF_FORMAT_2 = ("pilot_mask", "pilot_values", "subcarrier_spacing", "first_prefix")


def _known_qpsk(purpose: bytes, rows: int, columns: int) -> np.ndarray:
    """Scrambled QPSK. It comes from a hash, so that no release of NumPy can change it."""
    octets = np.frombuffer(hashlib.shake_128(purpose).digest(rows * columns), np.uint8)
    return np.exp(0.5j * np.pi * (octets % 4 + 0.5)).reshape(rows, columns)


@register
@dataclasses.dataclass(frozen=True, eq=False)
class OFDMFrame(Value):
    """The resource grid and preamble of an OFDM frame. The default grid is Cammerer et al.'s.

    A frame is a preamble and then OFDM symbols. A `pilot_mask` says where their pilots are, and
    `OFDMFrame.grid` makes the usual masks. Data fills the other elements, one OFDM symbol after
    another and from the lowest frequency up.

    With no mask the frame is as long as `num_data` needs. Its first and last symbol are then
    block-type pilots, on all subcarriers, and more are spread evenly between them. Known symbols
    fill what the data leaves.

    Args:
        num_data: Data symbols per frame and transmit antenna. By default 3200, or as many as the
            mask leaves.
        fft_size: Subcarriers in all.
        subcarriers: How many are used, around a null at DC unless all are. Or a list of those used,
            counted from 0 Hz.
        prefix: Samples of cyclic prefix.
        pilot_spacing: With no mask, the most OFDM symbols of data between two pilots.
        preamble_symbols: The preamble's length, in units of `fft_size` samples. It may be 0.
        pilot_mask: True on the pilots, `[symbols, subcarriers]`. With `[tx, symbols, subcarriers]`
            signals have an antenna axis, and an antenna is silent on the pilots of the others.
        pilot_values: The pilots, in the order of `np.nonzero(frame.is_pilot)`. By default they are
            scrambled QPSK of unit energy.
        subcarrier_spacing: In hertz. It gives the frame a sample rate and symbol times.
        first_prefix: A longer cyclic prefix for the frame's first OFDM symbol, as in LTE and 5G.

    Example:
        >>> frame = e2e.OFDMFrame(num_data=800)
        >>> frame.pilot_rows, frame.num_samples
        (array([ 0,  9, 18]), 1624)
    """

    _format: ClassVar[int] = 2

    num_data: int = None  # type: ignore[assignment]
    _: dataclasses.KW_ONLY
    fft_size: int = 64
    subcarriers: int | tuple[int, ...] = 50
    prefix: int = 8
    pilot_spacing: int = 8
    preamble_symbols: int = 4
    pilot_mask: ArrayLike | None = dataclasses.field(default=None, repr=False)
    pilot_values: ArrayLike | None = dataclasses.field(default=None, repr=False)
    subcarrier_spacing: float | None = None
    first_prefix: int | None = None

    def __post_init__(self) -> None:
        preamble_symbols = checks.integer("preamble_symbols", self.preamble_symbols, 0)
        # `Synchronizer` cuts the preamble into quarters of an FFT.
        size = checks.integer("fft_size", self.fft_size, 8 if preamble_symbols else 1)
        used: Any = self.subcarriers
        if np.ndim(used) == 0:
            used = checks.integer("subcarriers", used, 1, size)
        else:
            low, high = -(size // 2), (size - 1) // 2
            used = tuple(sorted(checks.integer("subcarriers", k, low, high) for k in used))
            if not used or len(set(used)) < len(used):
                raise ValueError(f"`subcarriers` must list each one once, got {self.subcarriers}.")
        self._set(
            fft_size=size,
            subcarriers=used,
            prefix=checks.integer("prefix", self.prefix, 0, size),
            pilot_spacing=checks.integer("pilot_spacing", self.pilot_spacing),
            preamble_symbols=preamble_symbols,
        )
        if self.subcarrier_spacing is not None:
            spacing = checks.positive("subcarrier_spacing", self.subcarrier_spacing)
            self._set(subcarrier_spacing=spacing)
        if self.first_prefix is not None:
            first = checks.integer("first_prefix", self.first_prefix, self.prefix, size)
            self._set(first_prefix=None if first == self.prefix else first)
        if self.pilot_mask is not None:
            self._set(pilot_mask=checked_mask(self.pilot_mask, self.num_subcarriers))
        self._set(num_data=self._checked_num_data())
        if self.pilot_values is not None:
            self._set(pilot_values=_checked_values(self.pilot_values, self.num_pilots))

    def _checked_num_data(self) -> int:
        given = None if self.num_data is None else checks.integer("num_data", self.num_data)
        if self.pilot_mask is None:
            return given or _DEFAULT_NUM_DATA
        free = self.num_elements - self.num_pilots
        if given not in (None, free):
            raise ValueError(
                f"`num_data` must be None or the {free} elements that `pilot_mask` leaves, got "
                f"{given}."
            )
        return free

    @classmethod
    def grid(
        cls,
        num_symbols: int,
        subcarriers: int | Sequence[int],
        *,
        pilot_symbols: Sequence[int] = (),
        pilot_step: int | None = None,
        pilot_offset: int | Sequence[int] = 0,
        staggered: bool = False,
        num_tx: int | None = None,
        pilot_mask: ArrayLike | None = None,
        pilot_energy: float = 1.0,
        **fields: Any,
    ) -> Self:
        """A grid with combs of pilots, and by default no preamble, prefix or unused subcarriers.

        Args:
            num_symbols: OFDM symbols per frame.
            subcarriers: How many are used, or a list of them.
            pilot_symbols: The OFDM symbols that have pilots, counted from 0. By default none has.
            pilot_step: An antenna has a pilot on every so many subcarriers. By default the pilots
                fill their symbols.
            pilot_offset: The first subcarrier of the comb, or one for each of `pilot_symbols`.
            staggered: Whether to shift every second comb by half a step.
            num_tx: Transmit antennas, whose combs lie side by side. With `None`, signals have no
                antenna axis.
            pilot_mask: Any other pattern, in place of the five arguments above.
            pilot_energy: That of a pilot, where a data symbol has 1.
            **fields: Other arguments of `OFDMFrame`, such as `subcarrier_spacing` and `prefix`.

        Example:
            >>> frame = e2e.OFDMFrame.grid(3, 8, pilot_symbols=[0, 2], pilot_step=4, staggered=True)
            >>> frame.is_pilot.astype(int)
            array([[1, 0, 0, 0, 1, 0, 0, 0],
                   [0, 0, 0, 0, 0, 0, 0, 0],
                   [0, 0, 1, 0, 0, 0, 1, 0]])
        """
        used: Any = subcarriers
        if np.ndim(used) == 0:
            width = size = checks.integer("subcarriers", used)
        else:
            used = [checks.integer("subcarriers", k, None) for k in used]
            width, size = len(used), 2 * max((max(-k, k + 1) for k in used), default=1)
        shape = checks.integer("num_symbols", num_symbols), width
        mask: Any = comb_mask(shape, pilot_symbols, pilot_step, pilot_offset, staggered, num_tx)
        if pilot_mask is not None:
            if mask.any():
                raise ValueError("Give either `pilot_symbols` or `pilot_mask`, got both.")
            given = checked_mask(pilot_mask, width)
            if (given.shape[-2:] if num_tx is None else given.shape) != mask.shape:
                raise ValueError(f"`pilot_mask` must have shape {mask.shape}, got {given.shape}.")
            mask = given
        defaults = {"fft_size": size, "prefix": 0, "preamble_symbols": 0}
        frame = cls(subcarriers=used, pilot_mask=mask, **(defaults | fields))
        if checks.positive("pilot_energy", pilot_energy) == 1:
            return frame
        values = pilot_energy**0.5 * frame.known_symbols[frame.is_pilot]
        return dataclasses.replace(frame, pilot_values=values)

    @property
    def frequencies(self) -> np.ndarray:
        """The subcarriers in use, in rising order and counted from 0 Hz."""
        if isinstance(self.subcarriers, tuple):
            return np.array(self.subcarriers)
        used = np.arange(self.subcarriers) - self.subcarriers // 2
        return used if self.subcarriers == self.fft_size else used + (used >= 0)

    @property
    def num_subcarriers(self) -> int:
        """How many subcarriers are in use."""
        return len(self.frequencies)

    @property
    def num_tx(self) -> int | None:
        """The transmit antennas of the mask, or `None` if signals have no antenna axis."""
        shape = () if self.pilot_mask is None else np.shape(self.pilot_mask)
        return shape[0] if len(shape) == 3 else None

    @property
    def is_pilot(self) -> np.ndarray:
        """True on the pilots: `[num_rows, subcarriers]`, or `[tx, num_rows, subcarriers]`."""
        if self.pilot_mask is not None:
            return np.asarray(self.pilot_mask)
        mask = np.zeros((self.num_rows, self.num_subcarriers), bool)
        mask[self.pilot_rows] = True
        return mask

    @property
    def num_pilots(self) -> int:
        """Pilots per frame, of all antennas together."""
        return int(self.is_pilot.sum())

    @property
    def pilot_rows(self) -> np.ndarray:
        """Which of the frame's OFDM symbols have pilots."""
        if self.pilot_mask is not None:
            return np.unique(np.nonzero(self.is_pilot)[-2])
        data_rows = -(-self.num_data // self.num_subcarriers)
        gaps = -(-data_rows // self.pilot_spacing)
        return np.arange(gaps + 1) * (data_rows + gaps) // gaps

    @property
    def num_rows(self) -> int:
        """OFDM symbols per frame, pilots included."""
        if self.pilot_mask is not None:
            return np.shape(self.pilot_mask)[-2]
        return int(self.pilot_rows[-1]) + 1

    @property
    def num_elements(self) -> int:
        """The length of the flattened grid `[num_rows, subcarriers]`."""
        return self.num_rows * self.num_subcarriers

    @property
    def data_places(self) -> np.ndarray:
        """Where the data lies in the flattened grid `[num_rows, subcarriers]`."""
        taken = self.is_pilot.reshape(-1, self.num_elements).any(0)
        return np.flatnonzero(~taken)[: self.num_data]

    @property
    def known_symbols(self) -> np.ndarray:
        """What the grid holds wherever it holds no data, in the shape of `is_pilot`."""
        known = _known_qpsk(b"pilots", self.num_rows, self.num_subcarriers)
        if self.pilot_mask is not None:
            known = known * self.is_pilot
        if self.pilot_values is not None:
            known[self.is_pilot] = self.pilot_values
        return known

    @property
    def prefixes(self) -> np.ndarray:
        """The samples of cyclic prefix of each OFDM symbol, `[num_rows]`."""
        return np.array([self.first_prefix or self.prefix, *[self.prefix] * (self.num_rows - 1)])

    @property
    def window_starts(self) -> np.ndarray:
        """The sample behind each cyclic prefix, `[num_rows]`, counted from the preamble's end."""
        return np.cumsum(self.prefixes + self.fft_size) - self.fft_size

    @property
    def num_samples(self) -> int:
        """Samples per frame, preamble included."""
        return (self.preamble_symbols + self.num_rows) * self.fft_size + int(self.prefixes.sum())

    @property
    def sample_rate(self) -> float:
        """In hertz. It needs a `subcarrier_spacing`."""
        if self.subcarrier_spacing is None:
            raise ValueError(
                "This `OFDMFrame` has no time scale: give it a `subcarrier_spacing` in hertz."
            )
        return self.fft_size * self.subcarrier_spacing

    @property
    def symbol_times(self) -> np.ndarray:
        """The middle of each FFT window, `[num_rows]`, in seconds from the preamble's end."""
        return (self.window_starts + (self.fft_size - 1) / 2) / self.sample_rate

    @property
    def preamble(self) -> np.ndarray:
        """The preamble's samples, with the band and the power of the OFDM symbols."""
        spectrum = np.zeros((self.preamble_symbols, self.fft_size), complex)
        used = self.frequencies
        spectrum[:, used] = _known_qpsk(b"preamble", self.preamble_symbols, len(used))
        return np.fft.ifft(spectrum, norm="ortho").ravel()

    def _arguments(self) -> dict[str, Any]:
        arguments = super()._arguments()
        if self.pilot_mask is not None:
            arguments["pilot_mask"] = self.is_pilot.astype(int).tolist()
        if self.pilot_values is not None:  # JSON has no complex numbers.
            arguments["pilot_values"] = [[z.real, z.imag] for z in arguments["pilot_values"]]
        return {name: value for name, value in arguments.items() if value is not None}

    @classmethod
    def _from_arguments(cls, **arguments: Any) -> Self:
        if "pilot_values" in arguments:
            arguments["pilot_values"] = [complex(*pair) for pair in arguments["pilot_values"]]
        return cls(**arguments)

    def get_config(self) -> dict[str, Any]:
        """The frame as JSON values, in the oldest format that holds it."""
        config = super().get_config()
        return config if config.keys() & _FIELDS_OF_FORMAT_2 else {**config, "format": 1}


def _checked_values(values: ArrayLike, count: int) -> np.ndarray:
    pilots = checks.array("pilot_values", values)
    if pilots.dtype.kind not in "iufc" or pilots.shape != (count,):
        raise ValueError(
            f"`pilot_values` must be a number for each of the {count} pilots, got shape "
            f"{pilots.shape} of {pilots.dtype}."
        )
    if not (np.isfinite(pilots).all() and pilots.all()):
        raise ValueError(f"`pilot_values` must be finite and not 0, got {pilots}.")
    return pilots.astype(complex)


class FrameLayer(Brick):
    """A layer that is built from an `OFDMFrame`, and works on complex samples."""

    def __init__(self, frame: OFDMFrame | None = None, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.frame = OFDMFrame() if frame is None else checks.instance("frame", frame, OFDMFrame)

    def _constant(self, values: np.ndarray) -> tf.Tensor:
        return tf.constant(values, complex_dtype(self.compute_dtype))

    def _samples(self, name: str, x: Any, **length: Any) -> tf.Tensor:
        return last_axis(name, as_complex(as_signal(name, x, self.compute_dtype)), **length)

    def _antennas(self, name: str, x: tf.Tensor, count: int | None, kind: str) -> tf.Tensor:
        """Return `x`, which must have an axis of antennas before time, and `count` if given."""
        if x.shape.rank < 2 or (count is not None and x.shape[-2] not in (None, count)):
            hint = " `SplitAntennas` makes that axis." * (kind == "tx")
            raise ValueError(
                f"`{type(self).__name__}` needs `{name}` as [..., {kind}, n], with "
                f"{count or 'the'} antennas before time, got shape {tuple(x.shape)}.{hint}"
            )
        return tf.ensure_shape(x, [*x.shape[:-2], count, x.shape[-1]])
