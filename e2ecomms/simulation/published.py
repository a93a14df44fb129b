"""A curve from elsewhere, of which the rates are known and perhaps some of the counts."""

from typing import Any

import numpy as np

from ..core import checks
from .error_rates import ErrorRates, checked_points
from .intervals import block_interval

COLUMNS = ("ber", "bler", "blocks", "block_errors", "bit_errors")


class PublishedRates(ErrorRates):
    """`ErrorRates` with the rates as they were given, and NaN for all that was not.

    The limits of the block error rate need `blocks` and `block_errors`. Those of the bit error
    rate would need the size of each burst, so they are always NaN.
    """

    def __init__(self, ebno_db: Any, *, label: str | None = None, **columns: Any) -> None:
        self.ebno_db = np.array(checked_points(ebno_db))
        self.label = None if label is None else checks.instance("label", label, str)
        self.seed = self.num_bits = None  # type: ignore[assignment]
        unknown = np.full(len(self.ebno_db), np.nan)
        self.ber, self.bler, self.blocks, self.block_errors, self.bit_errors = (
            np.array(columns.get(name, unknown), float).reshape(unknown.shape) for name in COLUMNS
        )
        self.squared_bit_errors = unknown
        for name in COLUMNS:
            values, high = getattr(self, name), 1 if name in ("ber", "bler") else 2**63
            self._refuse((values < 0) | (values > high), f"`{name}` must be from 0 to {high:g}")
        self._refuse(self.block_errors > self.blocks, "`block_errors` must not exceed `blocks`")
        counted = ~np.isnan(self.block_errors) & (self.blocks > 0)
        blocks, errors = (np.where(counted, x, 0) for x in (self.blocks, self.block_errors))
        measured = errors / np.where(counted, blocks, np.nan)
        # Sources round their rates, but a factor of two is a wrong column or a thousands mark.
        self._refuse(
            (self.bler > 2 * measured) | (measured > 2 * self.bler),
            "`bler` must agree with `block_errors` / `blocks`",
        )
        self.bler = np.where(np.isnan(self.bler), measured, self.bler)
        self.bler_interval = block_interval(errors, blocks)
        self.ber_interval = np.full((len(unknown), 2), np.nan)
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    def _refuse(self, wrong: np.ndarray, expectation: str) -> None:
        if wrong.any():
            at = np.argmax(wrong)
            given = {name: getattr(self, name)[at] for name in COLUMNS}
            row = ", ".join(f"{name} = {x:g}" for name, x in given.items() if not np.isnan(x))
            raise ValueError(f"{expectation}, but at {self.ebno_db[at]:g} dB it has {row}.")

    def __repr__(self) -> str:
        name = "" if self.label is None else f" {self.label!r}"
        rows = (
            f"{ebno_db:8g}  {ber:9.3e}  {bler:9.3e}".replace("nan", "  -")
            for ebno_db, ber, bler in zip(self.ebno_db, self.ber, self.bler, strict=True)
        )
        return "\n".join(
            [f"ErrorRates{name}, as published", "Eb/N0 dB        BER       BLER", *rows]
        )
