"""`ErrorRates` as JSON and CSV, and published curves from CSV."""

import math
import os
from collections.abc import Collection
from typing import Any

import numpy as np

from ..core import checks
from ..core.files import PathLike, checked_path, naming
from ..core.tables import Table, from_cell, read_table_text, table_with_header, write_table
from ..core.text import excerpt
from . import sweep_files
from .batches import COUNT_NAMES
from .json_files import read_document, write_document
from .result_tables import rate_columns

PUBLISHED = ("ber", "bler", "blocks", "block_errors", "bit_errors")
_KIND, _VERSION = "error_rates", 3
# The short spellings of the counts are AFF3CT's.
_NAMES = {
    "ebno_db": ("ebn0db", "ebno", "ebn0", "ebnoindb", "ebn0indb"),
    "ber": ("biterrorrate",),
    "bler": ("fer", "wer", "cer", "blockerrorrate", "frameerrorrate", "worderrorrate"),
    "blocks": ("frames", "fra"),
    "block_errors": ("frameerrors", "fe"),
    "bit_errors": ("be",),
    "squared_bit_errors": (),
    "num_bits": (),
    "seed": (),
    "label": (),
    "e2ecomms_format": (),
}


def save(rates: Any, path: PathLike) -> None:
    """See `ErrorRates.save`."""
    version = sweep_files.version_for(rates)
    if checked_path(path).suffix.lower() != ".csv":
        content = _as_document(rates) if version == 1 else sweep_files.as_document(rates)
        write_document(path, _KIND, version, content)
        return
    # The header is in columns, since a line above the titles would trouble other programs.
    header = {"label": rates.label, "num_bits": rates.num_bits, "seed": rates.seed}
    header["e2ecomms_format"] = version
    if version == 1:
        columns = list(({"ebno_db": rates.ebno_db} | rate_columns(rates) | _kept(rates)).items())
    else:
        columns = sweep_files.as_columns(rates)
        del header["num_bits"]
    titles, cells = zip(*columns, strict=True)
    lines = ([*row, *header.values()] for row in zip(*cells, strict=True))
    write_table(path, [*titles, *header], lines)


def _kept(rates: Any) -> dict[str, Any]:
    names = ("ebno_db", *(PUBLISHED if rates.num_bits is None else COUNT_NAMES))
    return {name: getattr(rates, name).tolist() for name in names}


def _as_document(rates: Any) -> dict[str, Any]:
    columns = _kept(rates)
    points = [
        {name: None if math.isnan(x) else x for name, x in zip(columns, row, strict=True)}
        for row in zip(*columns.values(), strict=True)
    ]
    return {"label": rates.label, "num_bits": rates.num_bits, "seed": rates.seed, "points": points}


def load(path: PathLike, counted: type, published: type) -> Any:
    """See `ErrorRates.load`. The two classes are those for our counts and for others' rates."""
    text = read_table_text(path)
    if text.lstrip().startswith("{") or checked_path(path).suffix.lower() == ".json":
        return _from_json(path, counted, published)
    with naming(path):
        table = table_with_header(text, _NAMES, _holds_a_curve)
        if table is None:
            first = excerpt(text.strip().partition("\n")[0])
            raise ValueError(
                f"it needs a header with the columns `ebno_db` and `ber` or `bler`, and starts "
                f"with {first}. An SNR or Es/N0 must be converted to Eb/N0 first."
            )
        return _from_table(table, checked_path(path).stem, counted, published)


def _from_json(path: PathLike, counted: type, published: type) -> Any:
    version, content = read_document(path, _KIND, _VERSION)
    measured = content.get("num_bits", 0) is not None
    names = ("ebno_db", *(COUNT_NAMES if measured else PUBLISHED))
    header = ("label", "num_bits", "seed") if measured else ("label",)
    try:
        if version > 1:
            return counted(**sweep_files.from_document(content))
        arguments: dict[str, Any] = {name: [p[name] for p in content["points"]] for name in names}
        arguments |= {name: content[name] for name in header}
        return (counted if measured else published)(**arguments)
    except KeyError as error:
        raise ValueError(f"{os.fspath(path)!r} is damaged: {error} is missing.") from None
    except (TypeError, ValueError, OverflowError, RecursionError) as error:
        raise ValueError(f"{os.fspath(path)!r} is damaged: {error}") from None


def _holds_a_curve(names: Collection[str]) -> bool:
    counted = "blocks" in names and "block_errors" in names
    return "ebno_db" in names and ("ber" in names or "bler" in names or counted)


def _from_table(table: Table, file_name: str, counted: type, published: type) -> Any:
    ours, version = "e2ecomms_format" in table.columns, _constant(table, "e2ecomms_format")
    if ours:
        checks.saved_format("it", version, _VERSION)
    label: str | None = file_name
    if "label" in table.columns:
        labels = {from_cell(cell) for _, cell in table.cells("label")} - {""}
        if any("\N{REPLACEMENT CHARACTER}" in label for label in labels):
            raise ValueError("its `label` is in a legacy code page. Save the file as UTF-8.")
        if len(labels) > 1:
            raise ValueError(f"it must hold one curve, but `label` has {len(labels)} values.")
        label = labels.pop() if labels else None
    if ours and version > 1:
        content = sweep_files.table_as_document(table, label, _constant(table, "seed"))
        curve = counted(**sweep_files.from_document(content))
        _require_agreement(table)
        return curve
    ebno_db, rates = table.numbers("ebno_db"), _rates(table)
    counts: dict[str, Any] = {
        name: table.counts(name) for name in COUNT_NAMES if name in table.columns
    }
    if ours and len(counts) == len(COUNT_NAMES):
        header = {name: _constant(table, name) for name in ("num_bits", "seed")}
        if header["num_bits"] is None:
            raise ValueError("its column `num_bits` is missing or empty.")
        curve = counted(ebno_db, label=label, **counts, **header)
        _require_agreement(table)
        return curve
    if not ours and len(set(ebno_db)) < len(ebno_db):
        raise ValueError("it must hold one curve, but a value of `ebno_db` comes twice.")
    curve = published(ebno_db, label=label, **rates, **counts)
    if np.isnan([curve.ber, curve.bler]).all():
        raise ValueError("it has no error rate in any row.")
    return curve


def _rates(table: Table) -> dict[str, list[float]]:
    return {n: table.numbers(n, optional=True) for n in ("ber", "bler") if n in table.columns}


def _require_agreement(table: Table) -> None:
    """The rates in our files are for people, who may have edited them."""
    blocks, block_errors, bit_errors, num_bits = (
        np.array(table.counts(name), float) for name in (*COUNT_NAMES[:3], "num_bits")
    )
    sent = np.where(blocks > 0, blocks, np.nan)
    counted = {"ber": bit_errors / (sent * num_bits), "bler": block_errors / sent}
    for name, given in _rates(table).items():
        for row in np.flatnonzero(np.abs(given - counted[name]) > 0.1 * np.array(given)):
            raise ValueError(
                f"line {table.rows[row][0]}: `{name}` is {given[row]:g}, but the counts give "
                f"{counted[name][row]:g}."
            )


def _constant(table: Table, name: str) -> Any:
    """The one whole number in a column, or `None` if it has none."""
    cells = table.counts(name) if name in table.columns else []
    values = {value for value in cells if not math.isnan(value)}
    if len(values) > 1:
        raise ValueError(f"it must hold one curve, but `{name}` has {len(values)} values.")
    return values.pop() if values else None
