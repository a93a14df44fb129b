"""SigMF's names for sample formats, and the one scaling that all kinds of file share."""

import dataclasses
import re
from typing import Any

import numpy as np

RAW_SUFFIXES = {
    **dict.fromkeys([".cfile", ".cf32", ".fc32", ".complex"], "cf32_le"),
    **dict.fromkeys([".sc16", ".cs16"], "ci16_le"),
    **dict.fromkeys([".cs8", ".sc8"], "ci8"),
    ".cu8": "cu8",
}
USUAL = (
    "'cf32_le' (GNU Radio), 'ci16_le' (UHD's rx_samples_to_file), 'ci8' (HackRF) or 'cu8' (RTL-SDR)"
)
_NAME = re.compile(r"([cr])(?:(f32|f64|i32|i16|u32|u16)_(le|be)|(i8|u8)(?:_le|_be)?)")


@dataclasses.dataclass(frozen=True)
class Datatype:
    """Integers span ±1: they are divided by 2^(bits-1), unsigned ones after subtracting that."""

    name: str
    component: np.dtype

    @classmethod
    def parse(cls, text: Any, argument: str = "datatype") -> "Datatype":
        match = _NAME.fullmatch(text.strip().lower()) if isinstance(text, str) else None
        if match is None:
            raise ValueError(
                f"`{argument}` must be a SigMF datatype, with a byte order if it has over 8 bits, "
                f"such as {USUAL}, got {text!r:.80}."
            )
        field, wide, order, narrow = match.groups()
        kind = wide or narrow
        component = np.dtype(f"{'>' if order == 'be' else '<'}{kind[0]}{int(kind[1:]) // 8}")
        return cls(match[0] if wide else field + narrow, component)

    @property
    def is_complex(self) -> bool:
        return self.name[0] == "c"

    @property
    def size(self) -> int:
        """Bytes per sample."""
        return self.component.itemsize * (1 + self.is_complex)

    @property
    def _full_scale(self) -> int:
        return 2 ** (8 * self.component.itemsize - 1)

    def decode(self, data: bytes) -> np.ndarray:
        """Whole samples as complex64."""
        parts = np.frombuffer(data, self.component)
        if self.component.kind == "u":  # In integers, since float32 would round a 32-bit value.
            parts = parts.astype(np.int64) - self._full_scale
        with np.errstate(over="ignore", invalid="ignore"):
            parts = parts.astype(np.float32)
            if self.component.kind != "f":
                parts /= self._full_scale
            return parts.view(np.complex64) if self.is_complex else parts.astype(np.complex64)

    def encode(self, samples: np.ndarray) -> np.ndarray:
        """The components of flat `samples`. Refuses what would be lost, other than by rounding."""
        parts = np.ascontiguousarray(samples, np.complex128).view(np.float64)
        if not self.is_complex:
            if parts[1::2].any():
                raise ValueError(f"`samples` must be real to be written as {self.name!r}.")
            parts = parts[::2]
        peak, is_float = np.abs(parts).max(), self.component.kind == "f"
        if not peak <= (float(np.finfo(self.component).max) if is_float else 1):
            raise ValueError(
                f"`samples` must be finite{'' if is_float else ', with I and Q within ±1,'} to be "
                f"written as {self.name!r}, got {peak:.6g}."
                + ("" if is_float else " Scale them down, or write 'cf32_le'.")
            )
        if not is_float:
            parts = np.minimum(np.rint(parts * self._full_scale), self._full_scale - 1)
            parts += self._full_scale * (self.component.kind == "u")
        return parts.astype(self.component)
