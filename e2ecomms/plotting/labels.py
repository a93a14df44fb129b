"""Writing bit labels beside points so that they do not cover each other."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LETTER_WIDTH = 0.62  # Of a monospaced font, in font sizes.
_FONT_SIZES = (10, 9, 8, 7, 6, 5, 4)
# This share of the labels may be set smaller, so that one tight cluster does not shrink them all.
_SHARE_SMALLER = 0.2
_COST_OF_OVERLAP = 10  # A label that fits at no size counts as this many that are set smaller.


class _Place(NamedTuple):
    """Where a label's centre lies from its point, and which way it runs. In the font's unit."""

    shift: complex
    direction: complex
    size: int


def write_labels(ax: "Axes", points: np.ndarray, marker_size: float) -> None:
    """Write each point's index in binary, in the largest font for which there is room."""
    ax.apply_aspect()
    pixels = ax.transData.transform(np.stack([points.real, points.imag], -1))
    outwards = np.exp(1j * np.angle(points)) if points.imag.any() else np.full(len(points), 1j)
    layout = _Layout(pixels @ [1, 1j] * 72 / ax.figure.dpi, outwards, marker_size)
    for index, place in sorted(layout.best().items()):
        ax.annotate(
            f"{index:0{layout.m}b}",
            (points[index].real, points[index].imag),
            (place.shift.real, place.shift.imag),
            textcoords="offset points",
            rotation=90 - (90 - np.degrees(np.angle(place.direction))) % 180,  # Never upside down.
            rotation_mode="anchor",
            ha="center",
            va="center",
            family="monospace",
            size=place.size,
            in_layout=False,
        )


class _Layout:
    """Places labels one by one from left to right, each as a row of letters."""

    def __init__(self, spots: np.ndarray, outwards: np.ndarray, marker_size: float) -> None:
        self.m = max((len(spots) - 1).bit_length(), 1)
        self._spots, self._outwards, self._radius = spots, outwards, marker_size / 2
        self._letters = (np.arange(self.m) - (self.m - 1) / 2) * _LETTER_WIDTH

    def best(self) -> dict[int, _Place]:
        """Level labels above all points read best. Rings need radial ones, and a line upright."""
        for size in _FONT_SIZES:
            for style, share in (("above", 0.0), ("radial", 0.0), ("any", _SHARE_SMALLER)):
                if places := self._attempt(style, size, share * len(self._spots)):
                    return places
        return self._attempt("any", _FONT_SIZES[-1], np.inf)

    def _attempt(self, style: str, size: int, misfits_allowed: float) -> dict[int, _Place]:
        """The place of each label, or nothing if too many do not fit at `size`."""
        places, written = {}, np.empty(0, complex)
        for index in np.argsort(self._spots).tolist():
            for smaller in _FONT_SIZES[_FONT_SIZES.index(size) :]:
                options = self._options(style, smaller, self._outwards[index])
                rows = np.array([p.shift + p.direction * p.size * self._letters for p in options])
                rows += self._spots[index]
                overlaps = _overlap(rows, written, 0.65 * (size + smaller))
                overlaps += _overlap(rows, self._spots, self._radius + 0.45 * smaller)
                if overlaps.min() == 0:
                    break
                misfits_allowed -= smaller == size
                if smaller == _FONT_SIZES[-1] and not self._is_hidden(index):
                    misfits_allowed -= _COST_OF_OVERLAP
                if misfits_allowed < 0:
                    return {}
            places[index] = options[overlaps.argmin()]
            written = np.append(written, rows[overlaps.argmin()])
        return places

    def _is_hidden(self, index: int) -> bool:
        """Whether another marker touches this one, so that no font would make room."""
        return bool(np.sum(np.abs(self._spots - self._spots[index]) < 2 * self._radius) > 1)

    def _options(self, style: str, size: int, out: complex) -> list[_Place]:
        above = 1j * (self._radius + 0.75 * size)
        beside = self._radius + (self._letters[-1] + 0.7) * size
        level = [_Place(shift, 1, size) for shift in (above, -above, beside, -beside)]
        radial = [_Place(beside * out, out, size), _Place(-beside * out, out, size)]
        if style == "any" and self._spots.imag.min() < self._spots.imag.max():
            return level + radial
        return level[:1] if style == "above" else radial


def _overlap(rows: np.ndarray, obstacles: np.ndarray, clearance: float) -> np.ndarray:
    """How far the letters of each row reach into the clearance around the obstacles."""
    return np.maximum(clearance - np.abs(rows[..., None] - obstacles), 0).sum((1, 2))
