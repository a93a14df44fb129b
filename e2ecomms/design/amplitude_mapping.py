"""Bit mappings for probabilistic amplitude shaping: which bits of a code label the amplitudes.

Those bits have to be free to choose. In a linear code they need not be the usual message: any
columns will do whose complement has the rank of `H`.
"""

import numpy as np

from ..codes.ldpc import LDPCCode
from ..codes.linear import gf2
from .chart import bit_degrees

# The elimination is dense, and so is part of the encoder that follows from it.
MOST_CHECKS = 4096


def random_mapping(is_systematic: np.ndarray, slots: np.ndarray) -> np.ndarray:
    """A permutation that puts bits of the message, of which there are enough, on the `slots`."""
    generator, order = np.random.RandomState(1), np.full(len(is_systematic), -1)
    order[slots.ravel()] = generator.permutation(np.flatnonzero(is_systematic))[: slots.size]
    order[order < 0] = generator.permutation(np.setdiff1d(np.arange(len(order)), order))
    return order


def _parity_columns(code: LDPCCode, wanted_free: np.ndarray) -> np.ndarray:
    """Columns to solve for, with as few as can be of `wanted_free`, and rather its first ones."""
    others = np.setdiff1d(np.arange(code.H.shape[1]), np.append(code.shortened, wanted_free))
    # Pivots are taken from the right. Punctured columns go there, which leaves more signs free.
    others = others[np.argsort(~np.isin(others, code.transmitted), kind="stable")]
    columns = np.append(wanted_free[::-1], others)
    rows = np.packbits(code.H[:, columns].astype(np.uint8).toarray(), 1, bitorder="little")
    return columns[gf2.find_pivots(int.from_bytes(row.tobytes(), "little") for row in rows)[1]]


def systematic_on(code: LDPCCode, positions: np.ndarray) -> LDPCCode | None:
    """The same codewords, with bits of the message at these `positions`, if that can be."""
    columns = code.transmitted[positions]
    parity = _parity_columns(code, np.unique(columns))
    if np.isin(code.transmitted, columns).sum() > len(columns) or np.isin(parity, columns).any():
        return None
    free = np.setdiff1d(np.arange(code.H.shape[1]), np.append(code.shortened, parity))
    return code._changed("", code.H, info_positions=free)


def mapping_by_degree(code: LDPCCode, slots: np.ndarray) -> np.ndarray | None:
    """A permutation with the highest degrees on the signs, and the lowest on a label's last bit.

    The last bit of a Gray label is the least reliable, and a node of low degree passes it to few
    checks. `slots` is `[amplitudes, bits]`. Bits that cannot be free trade places with signs.
    """
    n, signs = code.n, code.n - slots.size
    if len(np.unique(code.transmitted)) < n:
        return None
    ranked = np.argsort(-bit_degrees(code), kind="stable")
    is_parity = np.isin(
        code.transmitted[ranked], _parity_columns(code, code.transmitted[ranked[signs:]])
    )
    stuck = signs + np.flatnonzero(is_parity[signs:])
    spare = np.flatnonzero(~is_parity[:signs])[::-1][: len(stuck)]
    if len(spare) < len(stuck):
        return None
    ranked[stuck], ranked[spare] = ranked[spare], ranked[stuck]
    generator, order = np.random.RandomState(1), np.empty(n, int)
    order[np.setdiff1d(np.arange(n), slots)] = generator.permutation(ranked[:signs])
    for places, bits in zip(slots.T, np.split(ranked[signs:], slots.shape[1]), strict=True):
        order[places] = generator.permutation(bits)
    return order
