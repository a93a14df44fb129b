"""Constellations as CSV."""

import itertools
import re
from collections.abc import Collection

import numpy as np

from ..core.files import PathLike
from ..core.tables import Table, bare_table, table_with_header, write_table
from ..core.text import COMMENT, excerpt, plain

_NAMES = {
    "label": ("labels",),
    "bits": ("bitstring", "bitlabel", "binary"),
    "re": ("real", "realpart", "inphase", "i", "x"),
    "im": ("imag", "imaginary", "imaginarypart", "quadrature", "q", "y"),
    "point": ("points", "complex", "iq", "value", "symbol", "z"),
    "probability": ("probabilities", "prob", "pmf"),
}
_HEADER = "Put the header `label,re,im`, `re,im` or `label,point` above the columns."
_MODULATION = re.compile(r"qam|psk|pam\b|\bnuc|constellation|coordinates|\b\d+[ -]?(point|symbol)")
_COORDINATES = (
    {word: part for part in ("re", "im") for word in (part, *_NAMES[part])}
    | dict.fromkeys(("radius", "r", "rho", "magnitude", "amplitude", "abs"), "radius")
    | dict.fromkeys(("angle", "phase", "theta", "phi", "arg"), "angle")
)
_REMARK = re.compile(r"(?m)^([-+\d.,;|()eEijIJ \t]*[\dijIJ)])[ \t]+(#|//).*")


def write(path: PathLike, coordinates: np.ndarray, probabilities: np.ndarray | None) -> None:
    """Write points `[2**m, 1 or 2]` in the order of their labels."""
    titles = ["label", "point"] if coordinates.shape[1] == 1 else ["label", "re", "im"]
    if probabilities is not None:
        titles.append("probability")
        coordinates = np.column_stack([coordinates, probabilities])
    write_table(path, titles, ([label, *point] for label, point in enumerate(coordinates)))


def parse(text: str, max_bits: int) -> tuple[np.ndarray, np.ndarray | None]:
    """The points in the order of their labels, and their probabilities if the file has them.

    They are complex, or real if the file gives no other part.
    """
    text = _without_titles(_REMARK.sub(r"\1", text))
    table = table_with_header(text, _NAMES, _holds_points) or _without_header(text)
    if {"re", "im"} <= table.columns.keys():
        numbered = table.columns.keys() & {"point", "label", "bits"} == {"point"}
        if numbered and _labels_or_none(table, table.columns["point"]) is not None:
            table.columns["label"] = table.columns.pop("point")  # As in `Symbol I Q`.
        points = np.array(table.numbers("re")) + 1j * np.array(table.numbers("im"))
    else:
        points = np.array(table.complex_numbers("point"))
        points = points if _has_imaginary_unit(table, table.columns["point"]) else points.real
    count = len(points)
    if count & (count - 1) or not 2 <= count <= 2**max_bits:
        raise ValueError(
            f"the points must number a power of two from 2 to {2**max_bits:,}, got {count:,}."
        )
    shares = np.array(table.numbers("probability")) if "probability" in table.columns else None
    orders = [_labels(table.cells(name)) for name in ("label", "bits") if name in table.columns]
    if not orders:
        _refuse_unnamed_labels(table)
        return points, shares
    for (line, _), label, bits in zip(table.rows, orders[0], orders[-1], strict=True):
        if label != bits:
            raise ValueError(f"line {line}: `label` is {label}, but `bits` spell {bits}.")
    order = np.argsort(orders[0])
    return points[order], None if shares is None else shares[order]


def _words(line: str) -> list[str]:
    return re.findall(r"\w+", plain(line).lower().replace("in-phase", "inphase"))


def _pair_named(line: str) -> tuple[str, str] | None:
    """The first two coordinates that a comment names side by side, as in `I and Q`."""
    words = [word for word in _words(line) if word not in ("and", "part")]
    kinds = [_COORDINATES.get(word) for word in words]
    for first, second in itertools.pairwise(kinds):
        if (first, second) in (("re", "im"), ("im", "re"), ("radius", "angle")):
            return str(first), str(second)
    return None


def _without_titles(text: str) -> str:
    """Empty the comments such as `# 16-QAM points`, whose words would pass for columns' names."""

    def is_title(line: str) -> bool:
        if not COMMENT.match(line.lstrip(" ")) or not _MODULATION.search(line.lower()):
            return False
        return not _pair_named(line) and {"label", "labels", "bits"}.isdisjoint(_words(line))

    return "\n".join("" if is_title(line) else line for line in text.split("\n"))


def _order_of_parts(text: str, first_row: int) -> tuple[str, str]:
    """`re` and `im` for two columns with no header. A comment above them may say otherwise."""
    for line in reversed(text.split("\n")[: first_row - 1]):
        if (pair := _pair_named(line)) == ("radius", "angle"):
            raise ValueError(
                f"it needs columns `re` and `im`, but {excerpt(line)} names polar ones. {_HEADER}"
            )
        if pair:
            return pair
    return "re", "im"


def _holds_points(names: Collection[str]) -> bool:
    return ("re" in names and "im" in names) or "point" in names


def _column(table: Table, position: int) -> list[tuple[int, str]]:
    return [(line, cells[position]) for line, cells in table.rows]


def _has_imaginary_unit(table: Table, position: int) -> bool:
    return any(re.search("[ijIJ]", plain(cell)) for _, cell in _column(table, position))


def _without_header(text: str) -> Table:
    """Name the columns by what they hold, where only one reading fits."""
    table = bare_table(text)
    if table is None:
        first = excerpt(text.strip().partition("\n")[0])
        raise ValueError(
            f"it needs columns `re` and `im`, or `point`, and starts with {first}. {_HEADER}"
        )
    if len(table.rows) == 1:  # A row vector.
        ((line, cells),) = table.rows
        table = Table([(line, [cell]) for cell in cells], {}, None)
    width = len(table.rows[0][1])
    labels = [p for p in range(min(width, 3)) if _labels_or_none(table, p) is not None]
    others = [p for p in range(width) if p not in labels]
    units = any(_has_imaginary_unit(table, position) for position in others)
    if width == 1:
        table.columns = {"point": 0}
    elif width == 2 and len(labels) == 1 and units:
        table.columns = {"label": labels[0], "point": others[0]}
    elif width == 2 and not labels and not re.search(r"\A(\s*-?\d+,\d+\s*?\n?)++\s*\Z", text):
        # Not one column with decimal commas.
        table.columns = dict(zip(_order_of_parts(text, table.rows[0][0]), others, strict=True))
    elif width == 3 and len(labels) == 1:
        table.columns = dict(zip(_order_of_parts(text, table.rows[0][0]), others, strict=True))
        table.columns["label"] = labels[0]
    else:
        raise ValueError(f"its {width} columns have no names, and no one reading fits. {_HEADER}")
    return table


def _labels(cells: list[tuple[int, str]]) -> list[int]:
    """Each of 0 to 2**m - 1 once, from bit strings or from integers that count from 0 or 1."""
    count = len(cells)
    digits = [_digits(line, cell) for line, cell in cells]
    # Four or more decimal labels include a 2, so bit strings may have lost their leading zeros.
    binary = 4 * sum(set(text) <= {"0", "1"} for text in digits) > 3 * count
    labels = []
    for (line, cell), text in zip(cells, digits, strict=True):
        if binary and not set(text) <= {"0", "1"}:
            raise ValueError(f"line {line}: the label {excerpt(cell)} is not a bit string.")
        labels.append(int(text, 2 if binary else 10))
    first = int(not binary and min(labels) == 1 and max(labels) == count)
    seen: dict[int, int] = {}
    for (line, cell), label in zip(cells, labels, strict=True):
        if label - first >= count:
            raise ValueError(
                f"line {line}: {count} points have labels of {count.bit_length() - 1} bits, from "
                f"0 to {count - 1}, got {excerpt(cell)}."
            )
        if label in seen:
            raise ValueError(
                f"line {line}: the label {excerpt(cell)} is on line {seen[label]} too."
            )
        seen[label] = line
    return [label - first for label in labels]


def _digits(line: int, cell: str) -> str:
    text = plain(cell).lower().strip("'\"=[] ").removeprefix("0b")
    if re.fullmatch(r"[01]( [01]){1,63}", text):
        return text.replace(" ", "")
    if re.fullmatch(r"[0-9]{1,64}", text):
        return text
    if re.fullmatch(r"[0-9]{1,20}([.,][0-9]{0,20})?(e\+?0?[0-9]|e\+?1[0-5])?", text):
        value = float(text.replace(",", "."))
        if value.is_integer():
            return str(int(value))
    raise ValueError(
        f"line {line}: a label must be an integer or a bit string, got {excerpt(cell)}."
    )


def _labels_or_none(table: Table, position: int) -> list[int] | None:
    try:
        return _labels(_column(table, position))
    except ValueError:
        return None


def _refuse_unnamed_labels(table: Table) -> None:
    """Labels in a column of another name would be passed over, and the points mislabelled."""
    used = {table.columns[name] for name in ("re", "im") if name in table.columns}
    used = used if len(used) == 2 else {table.columns["point"]}
    for position, title in enumerate(table.titles or []):
        if position in used or position == table.columns.get("probability"):
            continue
        labels = _labels_or_none(table, position)
        one_bit = {cell for _, cell in _column(table, position)} == {"0", "1"}
        if one_bit if labels is None else labels != sorted(labels):
            raise ValueError(
                f"the column {excerpt(title)} looks like labels. Give them as one column named "
                "`label`, or remove it."
            )
