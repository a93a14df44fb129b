"""`ErrorRates` as a table with a row for each point: for printing, for pandas and for files."""

from typing import Any

import numpy as np

from .axes import SNR_NAMES, value_text
from .batches import COUNT_NAMES

Columns = dict[str, np.ndarray]


def per_value(rates: Any, entries: Any) -> np.ndarray:
    """One entry for each point, from one for each value of the setting or one for all."""
    entries = np.asarray(entries)
    padded = entries.reshape(entries.shape + (1,) * (rates.ber.ndim - entries.ndim))
    return np.broadcast_to(padded, rates.ber.shape).ravel()


def snr_columns(rates: Any) -> Columns:
    """Es/N0 if the points were given as that, Eb/N0, and that of one among several users."""
    given = {name: getattr(rates, name) for name in ("esno_db", "ebno_db", "user_ebno_db")}
    return {
        n: np.broadcast_to(x, rates.ber.shape).ravel() for n, x in given.items() if x is not None
    }


def with_limits(name: str, values: np.ndarray, limits: np.ndarray) -> Columns:
    """The columns `name`, `name_low` and `name_high`."""
    low, high = limits.reshape(-1, 2).T
    return {name: values.ravel(), f"{name}_low": low, f"{name}_high": high}


def rate_columns(rates: Any) -> Columns:
    """Both error rates with their limits."""
    ber = with_limits("ber", rates.ber, rates.ber_interval)
    return ber | with_limits("bler", rates.bler, rates.bler_interval)


def count_columns(rates: Any) -> Columns:
    """All that was counted."""
    return {name: getattr(rates, name).ravel() for name in COUNT_NAMES}


def as_data_frame(rates: Any) -> Any:
    """See `ErrorRates.to_pandas`."""
    try:
        import pandas
    except ImportError as error:
        raise ImportError("`to_pandas` needs pandas: `pip install pandas`.") from error
    columns = snr_columns(rates) | rate_columns(rates) | count_columns(rates)
    for name, values in rates.metrics.items():
        title = f"metric_{name}" if name in columns else name
        columns |= with_limits(title, values, rates.metric_intervals[name])
    if rates.values is not None:
        title = "value" if rates.name in columns else rates.name
        columns = {title: per_value(rates, rates.values), **columns}
    return pandas.DataFrame(columns)


def as_text(rates: Any) -> str:
    """The table that `print` shows."""
    snr_name, snr_db = next(iter(snr_columns(rates).items()))
    places = [[f"{SNR_NAMES[snr_name]} dB", *(f"{x:g}" for x in snr_db)]]
    if rates.values is not None:
        places.insert(0, [rates.name, *map(value_text, per_value(rates, rates.values))])
    if rates.user_ebno_db is not None:
        places.append(["user's Eb/N0 dB", *(f"{x:.2f}" for x in rates.user_ebno_db.flat)])
    figures = [
        *_figures("BER", rates.ber, rates.ber_interval, ".3e", ".2e"),
        *_figures("BLER", rates.bler, rates.bler_interval, ".3e", ".2e"),
        ["block errors", *(f"{count:,}" for count in rates.block_errors.flat)],
        ["blocks", *(f"{count:,}" for count in rates.blocks.flat)],
    ]
    for name, values in rates.metrics.items():
        figures += _figures(name, values, rates.metric_intervals[name], "#.4g", "#.4g")
    for row in 1 + np.flatnonzero(rates.blocks == 0):
        for column in figures:
            column[row] = "not run" if column is figures[0] else ""
    padded = [[cell.rjust(max(map(len, cells))) for cell in cells] for cells in places + figures]
    title = "ErrorRates" + ("" if rates.label is None else f" {rates.label!r}")
    if np.ndim(rates.num_bits) == 0:
        title += f", {rates.num_bits} bits per block"
    return "\n".join([title, *("  ".join(row).rstrip() for row in zip(*padded, strict=True))])


def _figures(
    title: str, values: np.ndarray, limits: np.ndarray, form: str, limit_form: str
) -> list[list[str]]:
    spans = (f"{low:{limit_form}} .. {high:{limit_form}}" for low, high in limits.reshape(-1, 2))
    return [[title, *(f"{value:{form}}" for value in values.flat)], ["95 % limits", *spans]]
