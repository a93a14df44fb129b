"""Finding the samples in a WAV file, whose two channels are I and Q.

SciPy's reader can map only a file whose header is right, and a recorder that was stopped, or that
wrote to a pipe, leaves a wrong length there.
"""

import struct
import warnings

from .datatypes import Datatype
from .recording import Layout
from .sources import Source

# By WAV's format tag (1 for integers, 3 for floats) and bits.
DATATYPES = {
    (1, 8): "cu8",
    (1, 16): "ci16_le",
    (1, 32): "ci32_le",
    (3, 32): "cf32_le",
    (3, 64): "cf64_le",
}
_EXTENSIBLE = 0xFFFE
_MAX_CHUNKS = 1000


def is_wav(start: bytes) -> bool:
    return start[:4] in (b"RIFF", b"RF64", b"BW64") and start[8:12] == b"WAVE"


def _format(name: str, chunk: bytes) -> tuple[Datatype, float | None]:
    chunk = chunk.ljust(26, b"\0")
    tag, channels, rate, _, _, bits = struct.unpack_from("<HHIIHH", chunk)
    tag = int.from_bytes(chunk[24:26], "little") if tag == _EXTENSIBLE else tag
    if channels != 2:
        raise ValueError(f"{name!r} must have 2 channels, I and Q, got {channels}.")
    if (tag, bits) not in DATATYPES:
        raise ValueError(
            f"{name!r} must hold integers of 8, 16 or 32 bits, or floats, got {bits} bits in WAV "
            f"format {tag}."
        )
    return Datatype.parse(DATATYPES[tag, bits]), float(rate) or None


def wav_layout(name: str, source: Source) -> tuple[Layout, float | None]:
    """Where the samples are, and their rate."""
    if not is_wav(source.read(0, 12)):
        raise ValueError(f"{name!r} is not a WAV file. If it holds raw samples, give `datatype=`.")
    position, found, long_size = 12, None, 0
    for _ in range(_MAX_CHUNKS):
        if position + 8 > source.size:
            break
        kind, size = struct.unpack("<4sI", source.read(position, 8))
        position += 8
        if kind == b"fmt ":
            found = _format(name, source.read(position, min(size, 26)))
        elif kind == b"ds64":
            long_size = int.from_bytes(source.read(position, 16)[8:], "little")
        elif kind == b"data" and found:
            size, present = long_size if size == 2**32 - 1 else size, source.size - position
            # Over 4 GiB, the header's 32 bits have wrapped round.
            wrapped = not long_size and present >= 2**32
            if present and (not 0 < size <= present or wrapped):
                warnings.warn(
                    f"{name!r} declares {size:,} bytes of samples and has {present:,}, which are "
                    "all read.",
                    stacklevel=3,
                )
                size = present
            return Layout(source, found[0], position + min(size, present), [(0, position)]), found[
                1
            ]
        position += size + size % 2
    raise ValueError(f"{name!r} must have a format chunk and then a data chunk, as WAV files do.")
