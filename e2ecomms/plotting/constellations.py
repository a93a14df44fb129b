"""Points in the complex plane, and the regions in which a demapper decides for them."""

from typing import TYPE_CHECKING, Any

import keras
import numpy as np
import tensorflow as tf

from ..core import checks
from ..core.types import Step, TensorLike
from ..modulation.neural_constellation import typical_no
from .canvas import axes_or_new
from .labels import write_labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LABELS = 256
_PIXELS = 600
_ROWS_PER_CALL = 50


def plot_constellation(
    constellation: keras.layers.Layer | TensorLike,
    ax: "Axes | None" = None,
    *,
    no: float | None = None,
    labels: bool | None = None,
    **style: Any,
) -> "Axes":
    """Draw the points with their bit labels, and return the axes.

    If they have probabilities, the area of each marker is in proportion to its point's.

    Args:
        constellation: A `Constellation`, a `NeuralConstellation`, a layer that has one (such as a
            `Mapper`), or an array of points whose index is their label.
        ax: The axes to draw on. By default, those of a new figure that is sized for the labels.
        no: The noise variance at which to take points that depend on it.
        labels: Whether to write the bits. By default: for up to 256 points.
        **style: For matplotlib's `plot`, such as `color` or `marker`.

    Example:
        >>> ax = e2e.plot_constellation(e2e.Constellation.qam(2))
        >>> [text.get_text() for text in ax.texts]
        ['00', '01', '10', '11']
    """
    points = _points(constellation, no)
    labels = len(points) <= _MOST_LABELS if labels is None else checks.flag("labels", labels)
    is_real = not points.imag.any()
    ax = axes_or_new(ax, _figure_size(len(points), is_real, labels))
    _frame(ax, _axis_limit(points), is_real)
    ax.grid(True, alpha=0.2)
    _mark(ax, points, labels, style, _probabilities(constellation, no))
    return ax


def plot_decision_regions(
    demapper: Step,
    ax: "Axes | None" = None,
    *,
    no: float | None = None,
    constellation: keras.layers.Layer | TensorLike | None = None,
    limit: float | None = None,
    labels: bool | None = None,
) -> "Axes":
    """Colour the plane by the bits that a demapper decides for (`llr > 0`), and return the axes.

    Args:
        demapper: Anything that maps `(y, no)`, with `y` of shape `[..., s]`, to `[..., s * m]`.
        ax: The axes to draw on. By default, those of a new figure.
        no: The noise variance for the demapper. By default its own `no`, or else one at which a
            rate-1/2 code works.
        constellation: Points to draw on top. By default the demapper's, if it has any.
        limit: Where the axes end. By default a little beyond the points.
        labels: Whether to write the points' bits. By default: for up to 256 points.

    Example:
        >>> ax = e2e.plot_decision_regions(e2e.Demapper(e2e.Constellation.psk(3)), no=0.1)
        >>> len(ax.images), len(ax.texts)
        (1, 8)
    """
    if not callable(demapper):
        raise TypeError(f"`demapper` must be callable, got a `{type(demapper).__name__}`.")
    no = getattr(demapper, "no", None) if no is None else no
    no = typical_no(getattr(demapper, "bits_per_symbol", 4)) if no is None else no
    no = checks.number("no", no, low=0)
    if constellation is None:
        constellation = getattr(demapper, "constellation", None)
    points = np.empty(0, complex) if constellation is None else _points(constellation, no)
    labels = len(points) <= _MOST_LABELS if labels is None else checks.flag("labels", labels)
    limit = _axis_limit(points) if limit is None else checks.positive("limit", limit)
    picture = _colours(_decisions(demapper, no, limit))

    is_real = len(points) > 0 and not points.imag.any()
    ax = axes_or_new(ax, _figure_size(len(points), is_real, labels))
    ax.imshow(picture, origin="lower", extent=(-limit, limit, -limit, limit))
    _frame(ax, limit, is_real)
    if len(points):
        _mark(ax, points, labels, {"color": "black"}, _probabilities(constellation, no))
    return ax


def _points(constellation: Any, no: float | None) -> np.ndarray:
    source = getattr(constellation, "constellation", constellation)
    if no is not None and hasattr(source, "points_at"):
        points = np.asarray(source.points_at(checks.number("no", no, low=0)))
    else:
        points = np.asarray(getattr(source, "points", source))
    if points.dtype.kind not in "iufc":
        raise TypeError(
            "`constellation` must be a constellation or an array of points, got a "
            f"`{type(constellation).__name__}`."
        )
    if points.ndim != 1 or not points.size or not np.isfinite(points).all():
        raise ValueError(f"`constellation` must be finite points of shape [2**m], got {points}.")
    return points.astype(complex)


def _probabilities(constellation: Any, no: float | None) -> np.ndarray | None:
    source = getattr(constellation, "constellation", constellation)
    if not getattr(source, "is_shaped", False):
        return None
    return np.asarray(source.probabilities if no is None else source.probabilities_at(no))


def _axis_limit(points: np.ndarray) -> float:
    """Where the axes end: with room for a label beyond the outermost point."""
    if not points.any():
        return 2.0
    return float(np.abs([points.real, points.imag]).max() * (1.12 + 0.8 / np.sqrt(len(points) + 4)))


def _figure_size(count: int, is_real: bool, labels: bool) -> tuple[float, float]:
    if is_real:
        return (float(np.clip(count / 4, 6.5, 24)) if labels else 6.5), 2.5
    side = float(np.clip(np.sqrt(count), 4.5, 16)) if labels else 4.5
    return side, side


def _frame(ax: "Axes", limit: float, is_real: bool) -> None:
    if ax.lines:  # An earlier constellation stays in view.
        limit, is_real = max(limit, ax.get_xlim()[1]), is_real and not len(ax.get_yticks())
    ax.set(xlim=(-limit, limit), ylim=(-limit, limit))
    if is_real:
        ax.set(xlabel="Amplitude", yticks=[], aspect="auto")
    else:
        ax.set(xlabel="In-phase", ylabel="Quadrature", aspect="equal")


def _mark(
    ax: "Axes", points: np.ndarray, labels: bool, style: dict[str, Any], shares: np.ndarray | None
) -> None:
    from matplotlib import cbook, lines

    size = float(np.clip(40 / np.sqrt(len(points)), 2.5, 6))
    style = {"marker": "o", "markersize": size, **cbook.normalize_kwargs(style, lines.Line2D)}
    (line,) = ax.plot(points.real, points.imag, **{"linestyle": "none", **style})
    size = line.get_markersize()
    if shares is not None:
        size *= 2.5
        areas = size**2 * shares / shares.max()
        look: dict[str, Any] = {
            "marker": line.get_marker(),
            "alpha": line.get_alpha(),
            "linewidths": 0,
        }
        ax.scatter(points.real, points.imag, areas, color=line.get_color(), zorder=2, **look)
        line.set_markersize(1)  # A point that is never sent still shows.
    if labels:
        write_labels(ax, points, size)


def _decisions(demapper: Any, no: float, limit: float) -> np.ndarray:
    """The label that is decided at each pixel's centre, `[quadrature, in-phase]`."""
    axis = limit * ((2 * np.arange(_PIXELS) + 1) / _PIXELS - 1)
    grid = (axis + 1j * axis[:, None]).astype(np.complex64)
    strips = np.split(grid, _PIXELS // _ROWS_PER_CALL)
    llr = np.concatenate([demapper(tf.constant(y), tf.constant(no)) for y in strips])
    if not llr.size or llr.size % grid.size:
        raise ValueError(
            f"`demapper` must return m LLRs for each symbol, got {llr.size} for {grid.size}."
        )
    bits = llr.reshape(*grid.shape, -1) > 0
    return bits @ 2 ** np.arange(bits.shape[-1])[::-1]


def _colours(decisions: np.ndarray) -> np.ndarray:
    """A pale colour for each label, and grey lines between the regions."""
    from matplotlib.colors import hsv_to_rgb

    # Steps of the golden ratio keep the hues of nearby labels far apart.
    hue = decisions * 0.618034 % 1
    picture = hsv_to_rgb(np.stack([hue, np.full_like(hue, 0.25), np.ones_like(hue)], -1))
    picture[1:][decisions[1:] != decisions[:-1]] = 0.45
    picture[:, 1:][decisions[:, 1:] != decisions[:, :-1]] = 0.45
    return picture
