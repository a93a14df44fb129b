"""Dense linear algebra over GF(2), on packed bits."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np


def _octets(vectors: Sequence[int], length: int) -> np.ndarray:
    size = -(-length // 8)
    joined = b"".join(vector.to_bytes(size, "little") for vector in vectors)
    return np.frombuffer(joined, np.uint8).reshape(len(vectors), size)


def unpack(vectors: Sequence[int], length: int) -> np.ndarray:
    """The matrix `[len(vectors), length]` whose entry (i, j) is bit j of `vectors[i]`."""
    return np.unpackbits(_octets(vectors, length), axis=1, count=length, bitorder="little")


def transpose(vectors: Sequence[int], length: int) -> Iterator[int]:
    """`length` integers, of which the j-th has as bit i the bit j of `vectors[i]`."""
    octets = np.ascontiguousarray(_octets(vectors, length).T)
    for j in range(length):
        packed = np.packbits(octets[j // 8] & (1 << j % 8), bitorder="little")
        yield int.from_bytes(packed.tobytes(), "little")


def find_pivots(rows: Iterable[int]) -> tuple[list[int], list[int]]:
    """The rows and columns of a largest invertible submatrix, as far to the right as can be.

    Bit j of a row is its entry in column j.
    """
    basis: dict[int, int] = {}
    independent = []
    for index, row in enumerate(rows):
        while (column := row.bit_length() - 1) in basis:
            row ^= basis[column]
        if row:
            basis[column] = row
            independent.append(index)
    return independent, list(basis)


def invert(matrix: np.ndarray) -> np.ndarray:
    """The inverse of an invertible matrix of zeros and ones, by Gauss-Jordan elimination."""
    size = len(matrix)
    rows = np.packbits(np.hstack([matrix, np.eye(size, dtype=np.uint8)]), axis=1)
    for j in range(size):
        ones = np.flatnonzero(rows[:, j // 8] & (128 >> j % 8))
        pivot = ones[ones >= j][0]
        rows[ones[ones != pivot]] ^= rows[pivot]
        rows[[j, pivot]] = rows[[pivot, j]]
    return np.ascontiguousarray(np.unpackbits(rows, axis=1)[:, size : 2 * size])
