"""Pilot masks: which elements of a resource grid hold pilots, and of which transmit antenna."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ...core import checks


def checked_mask(mask: ArrayLike, width: int) -> np.ndarray:
    """A boolean `[symbols, width]` or `[tx, symbols, width]` that leaves room for data."""
    values = checks.array("pilot_mask", mask)
    if values.dtype.kind not in "biuf" or not np.isin(values, (0, 1)).all():
        raise ValueError("`pilot_mask` must hold only True and False, or 1 and 0.")
    if values.ndim not in (2, 3) or values.shape[-1] != width or not values.size:
        raise ValueError(
            f"`pilot_mask` must have shape [symbols, {width}] or [tx, symbols, {width}] for "
            f"{width} `subcarriers`, got {values.shape}."
        )
    senders = values.reshape(-1, *values.shape[-2:]).astype(int).sum(0)
    if senders.max() > 1:
        symbol, subcarrier = np.argwhere(senders > 1)[0]
        raise ValueError(
            "`pilot_mask` must give each element to one antenna at most, but several have "
            f"subcarrier {subcarrier} of symbol {symbol}."
        )
    if senders.all():
        raise ValueError("`pilot_mask` must leave an element for data, but all are pilots.")
    return values.astype(bool)


def comb_mask(
    shape: tuple[int, int],
    symbols: Sequence[int],
    step: int | None,
    offset: int | Sequence[int],
    staggered: bool,
    num_tx: int | None,
) -> np.ndarray:
    """The mask that `OFDMFrame.grid` describes."""
    if np.ndim(symbols) != 1:
        raise TypeError(f"`pilot_symbols` must be a list of OFDM symbols, got {symbols!r}.")
    rows = [checks.integer("pilot_symbols", row, 0, shape[0] - 1) for row in symbols]
    if len(set(rows)) < len(rows):
        raise ValueError(f"`pilot_symbols` must list each one once, got {symbols!r}.")
    antennas = 1 if num_tx is None else checks.integer("num_tx", num_tx)
    step = antennas if step is None else checks.integer("pilot_step", step)
    if not antennas <= step <= shape[1]:
        raise ValueError(
            f"`pilot_step` must be from {antennas}, for a comb on each transmit antenna, to the "
            f"{shape[1]} subcarriers, got {step}."
        )
    if np.shape(offset) not in ((), (len(rows),)):
        raise ValueError(
            f"`pilot_offset` must be a number, or one for each of the {len(rows)} `pilot_symbols`, "
            f"got {offset!r}."
        )
    shift = step // 2 * checks.flag("staggered", staggered)
    mask = np.zeros((antennas, *shape), bool)
    for index, (row, first) in enumerate(
        zip(rows, np.broadcast_to(offset, len(rows)), strict=True)
    ):
        start = checks.integer("pilot_offset", first, 0, step - 1) + index % 2 * shift
        for antenna in range(antennas):
            mask[antenna, row, (start + antenna) % step :: step] = True
    return mask[0] if num_tx is None else mask
