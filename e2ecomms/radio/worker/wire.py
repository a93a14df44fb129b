"""Messages between the two processes: a JSON object, then raw complex64 samples."""

from __future__ import annotations

import json
import struct
from typing import IO, Any

import numpy as np

_MAGIC = b"e2e1"
_PREFIX = struct.Struct("<4sIQ")
NO_SAMPLES = np.zeros(0, np.complex64)


def write(stream: IO[bytes], fields: dict[str, Any], samples: np.ndarray = NO_SAMPLES) -> None:
    text = json.dumps(fields).encode()
    stream.write(_PREFIX.pack(_MAGIC, len(text), samples.size) + text)
    stream.write(np.ascontiguousarray(samples, np.complex64).data)
    stream.flush()


def read(stream: IO[bytes]) -> tuple[dict[str, Any], np.ndarray]:
    """The next message. Raises `EOFError` if the other side has gone, or is something else."""
    prefix = _exactly(stream, _PREFIX.size)
    magic, text_size, count = _PREFIX.unpack(prefix)
    if magic != _MAGIC:
        raise EOFError(f"It wrote {prefix!r} in place of an answer.")
    fields = json.loads(_exactly(stream, text_size))
    return fields, np.frombuffer(_exactly(stream, 8 * count), np.complex64)


def _exactly(stream: IO[bytes], size: int) -> bytes:
    data = stream.read(size)
    if len(data) < size:
        raise EOFError
    return data
