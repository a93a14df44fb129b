"""How a point is cut into batches, and where each batch's randomness comes from.

Nothing here depends on time, on the machine or on earlier results. That is why a resumed run and
a run on a cluster count the same blocks as a plain one.
"""

import hashlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

# Batches grow in few, large steps, since XLA compiles anew for each size. Sixteen batches between
# steps keep what is run beyond the error target under half of what was needed.
_GROWTH = 8
_BATCHES_PER_SIZE = 16

SMALLEST_BATCH = 16


class Counts(NamedTuple):
    """What is counted in a batch, or at a point."""

    blocks: int = 0
    block_errors: int = 0
    bit_errors: int = 0
    squared_bit_errors: int = 0

    def plus(self, other: "Counts") -> "Counts":
        return Counts(*(ours + theirs for ours, theirs in zip(self, other, strict=True)))


def point_key(ebno_db: float) -> float:
    """What identifies a point: 0.1 + 0.2 is 0.3, and -0.0 is 0.0."""
    return round(float(ebno_db), 9) + 0.0


class Batch(NamedTuple):
    """`size` examples from the block number `offset` on. Its blocks `start:stop` are counted.

    A batch that `max_blocks` cuts is run whole, so that a later run can count the rest of it.
    """

    seed: int
    ebno_db: float
    offset: int
    size: int
    start: int
    stop: int

    def random_words(self, count: int) -> np.ndarray:
        """Integers of 31 bits that depend only on the seed, the point and the batch's place."""
        text = f"{self.seed} {self.ebno_db!r} {self.offset} {self.size}"
        words = np.frombuffer(hashlib.shake_128(text.encode()).digest(4 * count), "<u4")
        return (words >> 1).astype(np.int64)

    def integer_seed(self) -> int:
        """One such integer. These count up modulo a prime: random ones would soon repeat."""
        return (int(self._replace(offset=0).random_words(1)[0]) + self.offset) % (2**31 - 1)


def largest_batch(bits_per_example: int) -> int:
    """A power of two: about half a million bits, but enough examples to fill vector lanes."""
    size = min(max(2**19 // bits_per_example, 32), 2**15, max(2**22 // bits_per_example, 1))
    return 1 << (size.bit_length() - 1)


class Schedule(NamedTuple):
    """Batch sizes that grow from `first` to `largest`."""

    first: int
    largest: int
    blocks_per_example: int = 1

    @classmethod
    def up_to(cls, largest: int) -> "Schedule":
        """Two sizes, of which the smaller gives a quick first result."""
        return cls(min(max(largest // _GROWTH, SMALLEST_BATCH), largest), largest)

    def batches(self, seed: int, ebno_db: float, done: int, max_blocks: int) -> Iterator[Batch]:
        """The batches that hold the blocks `done:max_blocks` of a point."""
        while done < max_blocks:
            offset, size = self._locate(done)
            end = min(offset + size * self.blocks_per_example, max_blocks)
            yield Batch(seed, ebno_db, offset, size, done - offset, end - offset)
            done = end

    def _locate(self, block: int) -> tuple[int, int]:
        """The offset and size of the batch that holds `block`."""
        offset, size = 0, self.first
        while True:
            blocks = size * self.blocks_per_example
            earlier = (block - offset) // blocks
            if size >= self.largest or earlier < _BATCHES_PER_SIZE:
                return offset + earlier * blocks, size
            offset += _BATCHES_PER_SIZE * blocks
            size = min(size * _GROWTH, self.largest)
