"""Version 2 of the result files, which adds Es/N0, the values of a setting, and metrics.

Version 3 adds the column `user_ebno_db`.
"""

import json
import math
from typing import Any

import numpy as np

from ..core.tables import Table, from_cell
from .axes import Value, plain_value, value_key
from .batches import COUNT_NAMES
from .result_tables import count_columns, per_value, rate_columns, snr_columns, with_limits

_METRIC = "metric_"


def version_for(rates: Any) -> int:
    """The earliest format that can hold `rates`, so that earlier releases read what they can."""
    if rates.user_ebno_db is not None:
        return 3
    return 2 if rates.esno_db is not None or rates.values is not None or rates.metrics else 1


def as_document(rates: Any) -> dict[str, Any]:
    """The content of the JSON file."""
    columns = snr_columns(rates) | _own_columns(rates)
    if rates.values is not None:
        columns = {"value": per_value(rates, rates.values), **columns}
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    points = [dict(zip(columns, map(_nan_as_none, row), strict=True)) for row in rows]
    for name, values in rates.metrics.items():
        triples = np.column_stack([values.ravel(), rates.metric_intervals[name].reshape(-1, 2)])
        for point, triple in zip(points, triples.tolist(), strict=True):
            point.setdefault("metrics", {})[name] = [_nan_as_none(x) for x in triple]
    header = {"label": rates.label, "seed": rates.seed, "name": rates.name}
    return {**header, "grid": rates.ber.ndim == 2, "points": points}


def from_document(content: dict[str, Any]) -> dict[str, Any]:
    """The arguments of `ErrorRates`. The points may come in any order."""
    points, name = content["points"], content["name"]
    if not points:
        raise ValueError("it has no points.")
    snr_name = "esno_db" if "esno_db" in points[0] else "ebno_db"
    arguments = {key: content[key] for key in ("label", "seed", "name")}
    rows = [points]
    if name is not None:
        by_value: dict[str, list[dict[str, Any]]] = {}
        for point in points:
            by_value.setdefault(value_key(plain_value(point["value"])), []).append(point)
        order = {x: at for at, x in enumerate(dict.fromkeys(p[snr_name] for p in points))}
        rows = [sorted(row, key=lambda p: order[p[snr_name]]) for row in by_value.values()]
        arguments["values"] = [row[0]["value"] for row in rows]
    snr_db = [point[snr_name] for point in rows[0]]
    is_fixed = name is not None and not content["grid"]
    if any([p[snr_name] for p in row] != snr_db for row in rows) or (is_fixed and len(snr_db) > 1):
        raise ValueError(f"each value must have the same points of `{snr_name}`.")
    if any(point["num_bits"] != row[0]["num_bits"] for row in rows for point in row):
        raise ValueError("each curve must have one `num_bits`.")
    points = [point for row in rows for point in row]
    shape = (len(rows), len(snr_db)) if content["grid"] else (len(points),)

    def column(key: str, dtype: type) -> np.ndarray:
        return np.array([point[key] for point in points], dtype).reshape(shape)

    arguments |= {key: column(key, object) for key in COUNT_NAMES}
    arguments["ebno_db"] = column("ebno_db", float)
    if "user_ebno_db" in points[0]:
        arguments["user_ebno_db"] = column("user_ebno_db", float)
    arguments[snr_name] = snr_db[0] if is_fixed else snr_db
    num_bits = [row[0]["num_bits"] for row in rows]
    triples = {
        key: np.array([point["metrics"][key] for point in points], float).reshape(*shape, 3)
        for key in points[0].get("metrics", ())
    }
    return arguments | {
        "num_bits": num_bits[0] if name is None else num_bits,
        "metrics": {key: triple[..., 0] for key, triple in triples.items()},
        "metric_intervals": {key: triple[..., 1:] for key, triple in triples.items()},
    }


def as_columns(rates: Any) -> list[tuple[str, Any]]:
    """The titles and cells of the CSV file, but for the columns that every version has."""
    columns: list[tuple[str, Any]] = list(snr_columns(rates).items())
    if rates.values is not None:
        cells = [_as_cell(value) for value in per_value(rates, rates.values).tolist()]
        columns += [("value", cells), ("name", [rates.name] * len(cells))]
        columns += [("grid", [rates.ber.ndim - 1] * len(cells))]
    columns += (rate_columns(rates) | _own_columns(rates)).items()
    for name, values in rates.metrics.items():
        columns += with_limits(_METRIC + name, values, rates.metric_intervals[name]).items()
    return columns


def table_as_document(table: Table, label: str | None, seed: int | None) -> dict[str, Any]:
    """What `from_document` takes, from the CSV file."""
    titles = table.titles or []
    added = ("esno_db", "user_ebno_db", "value", "name", "grid")
    table.columns |= {title: titles.index(title) for title in added if title in titles}
    if missing := {*COUNT_NAMES, "num_bits"} - table.columns.keys():
        raise ValueError(f"its column `{min(missing)}` is missing.")
    columns = {name: table.counts(name) for name in (*COUNT_NAMES, "num_bits")}
    columns["ebno_db"] = table.numbers("ebno_db", optional="esno_db" in titles)
    if "esno_db" in titles:
        columns["esno_db"] = table.numbers("esno_db")
    if "user_ebno_db" in titles:
        columns["user_ebno_db"] = table.numbers("user_ebno_db", optional=True)
    header: dict[str, Any] = {"label": label, "seed": seed, "name": None, "grid": False}
    if {"value", "name", "grid"} & set(titles):
        if missing := {"value", "name", "grid"} - set(titles):
            raise ValueError(f"its column `{min(missing)}` is missing.")
        columns["value"] = [_from_cell(from_cell(cell)) for _, cell in table.cells("value")]
        header |= {
            "name": from_cell(table.cells("name")[0][1]),
            "grid": table.counts("grid")[0] == 1,
        }
    points = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    positions = [at for at, title in enumerate(titles) if title.startswith(_METRIC)]
    if len(positions) % 3:
        raise ValueError("each metric needs three columns: its value, and both limits.")
    for triple in np.reshape(positions, (-1, 3)).tolist():
        figures = []
        for position in triple:
            table.columns[titles[position]] = position
            figures.append(table.numbers(titles[position], optional=True))
        for point, row in zip(points, zip(*figures, strict=True), strict=True):
            point.setdefault("metrics", {})[from_cell(titles[triple[0]][len(_METRIC) :])] = row
    return {**header, "points": points}


def _own_columns(rates: Any) -> dict[str, np.ndarray]:
    return count_columns(rates) | {"num_bits": per_value(rates, rates.num_bits)}


def _nan_as_none(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _as_cell(value: Value) -> Any:
    """Numbers and most text as they are. The rest as JSON, so that "8" stays apart from 8."""
    if type(value) in (int, float) or (isinstance(value, str) and _from_cell(value) == value):
        return value
    return json.dumps(value)


def _from_cell(text: str) -> Any:
    try:
        return plain_value(json.loads(text))
    except (ValueError, TypeError, RecursionError):
        return text
