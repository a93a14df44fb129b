"""How a point is cut into batches, and where each batch's randomness comes from.

Nothing here depends on time, on the machine or on earlier results. That is why a resumed run and
a run on a cluster count the same blocks as a plain one.
"""

import hashlib
from collections.abc import Iterable, Iterator
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

# Batches grow in few, large steps, since XLA compiles anew for each size. Sixteen batches between
# steps keep what is run beyond the error target under half of what was needed.
_GROWTH = 8
_BATCHES_PER_SIZE = 16

SMALLEST_BATCH = 16
COUNT_NAMES = ("blocks", "block_errors", "bit_errors", "squared_bit_errors")


class Counts(NamedTuple):
    """What is counted in a batch, or at a point. `sums` holds whatever else adds up over blocks.

    With several `users`, each has counts of its own, and these are of the whole blocks.
    """

    blocks: int = 0
    block_errors: int = 0
    bit_errors: int = 0
    squared_bit_errors: int = 0
    sums: tuple[float, ...] = ()
    users: tuple[Any, ...] = ()

    @classmethod
    def of(cls, errors: np.ndarray, sums: Iterable[float] = ()) -> "Counts":
        """From the number of wrong bits in each block."""
        errors = errors.astype(np.int64)
        wrong = np.count_nonzero(errors), errors.sum(), errors @ errors
        return cls(errors.size, int(wrong[0]), int(wrong[1]), int(wrong[2]), tuple(sums))

    def plus(self, other: "Counts") -> "Counts":
        return Counts(
            self.blocks + other.blocks,
            self.block_errors + other.block_errors,
            self.bit_errors + other.bit_errors,
            self.squared_bit_errors + other.squared_bit_errors,
            tuple(map(sum, zip_longest(self.sums, other.sums, fillvalue=0))),
            tuple(a.plus(b) for a, b in zip_longest(self.users, other.users, fillvalue=Counts())),
        )

    def of_user(self, user: int) -> "Counts":
        """These counts themselves, unless they are of several users."""
        return self.users[user] if self.users else self


class Batch(NamedTuple):
    """`size` examples from the block number `offset` on. Its blocks `start:stop` are counted.

    A batch that `max_blocks` cuts is run whole, so that a later run can count the rest of it.
    The second of two links that are compared runs it at `other_ebno_db`.
    """

    seed: int
    ebno_db: float
    offset: int
    size: int
    start: int
    stop: int
    other_ebno_db: float | None = None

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

    def rounded_up(self, blocks: int) -> int:
        """The least number of blocks, from `blocks` on, that cuts no batch."""
        offset, size = self._locate(blocks - 1)
        return offset + size * self.blocks_per_example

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
