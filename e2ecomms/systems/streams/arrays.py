"""Checking the flat arrays that go into a stream, and keeping the samples that are still needed."""

from typing import Any

import numpy as np

from ...core import checks


def _flat(name: str, value: Any, kinds: str, what: str) -> np.ndarray:
    array = checks.array(name, value)
    if array.dtype.kind not in kinds and array.size:
        raise TypeError(f"`{name}` must hold {what}, got dtype {array.dtype}.")
    if array.ndim != 1:
        raise ValueError(f"`{name}` must be a flat array, got shape {array.shape}.")
    return array


def flat_bits(name: str, value: Any) -> np.ndarray:
    bits = _flat(name, value, "biuf", "bits")
    if (wrong := bits[(bits != 0) & (bits != 1)]).size:
        raise ValueError(f"`{name}` must hold only 0 and 1, got {wrong[0]}.")
    return bits.astype(np.uint8)


def flat_samples(name: str, value: Any) -> np.ndarray:
    # Real numbers are most likely I and Q in turn, which would silently never lock.
    samples = _flat(name, value, "c", "complex samples")
    if not (finite := np.isfinite(samples)).all():
        place = finite.argmin()
        raise ValueError(f"`{name}` must be finite, got {samples[place]} at index {place}.")
    return samples


def to_messages(name: str, bits: np.ndarray, bits_per_message: int) -> np.ndarray:
    """The numbers that groups of bits spell, the first most significant."""
    if len(bits) % bits_per_message:
        raise ValueError(
            f"`{name}` must hold whole messages of {bits_per_message} bits, got {len(bits)} bits."
        )
    return bits.reshape(-1, bits_per_message) @ (1 << np.arange(bits_per_message)[::-1])


class Tape:
    """The latest samples of a stream, addressed by their number in the whole stream."""

    def __init__(self) -> None:
        self.end = 0
        self._parts = [np.zeros(0, complex)]

    def append(self, samples: np.ndarray) -> None:
        self._parts.append(samples.astype(complex))  # A copy: callers reuse their buffers.
        self.end += len(samples)

    def forget_before(self, sample: int) -> None:
        kept = self._joined()
        self._parts = [kept[max(len(kept) - (self.end - sample), 0) :]]

    def read(self, start: int, count: int) -> np.ndarray:
        """A new array, with zeros where the stream has not begun or has ended."""
        kept, block = self._joined(), np.zeros(count, complex)
        start -= self.end - len(kept)
        low, high = max(start, 0), min(start + count, len(kept))
        if low < high:
            block[low - start : high - start] = kept[low:high]
        return block

    def _joined(self) -> np.ndarray:
        if len(self._parts) > 1:
            self._parts = [np.concatenate(self._parts)]
        return self._parts[0]
