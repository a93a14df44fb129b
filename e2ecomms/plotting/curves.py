"""Error rates over Eb/N0."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core import checks
from .canvas import axes_or_new, legend_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_AXIS_LABELS = {"ber": "Bit error rate", "bler": "Block error rate"}


def plot_error_rates(
    curves: Any, ax: "Axes | None" = None, *, rate: str = "ber", **style: Any
) -> "Axes":
    """Draw error rates over Eb/N0, with bars for their 95 % intervals, and return the axes.

    A point with no errors is a hollow triangle at its upper limit, apart from the line. A point
    that was not run is left out.

    Args:
        curves: An `ErrorRates`, a list of them, or a dict from labels to them.
        ax: The axes to draw on. By default, those of a new figure.
        rate: `"ber"` or `"bler"`.
        **style: For matplotlib's `plot`, such as `color`, `linestyle` or `label`.

    Example:
        >>> qpsk = e2e.Constellation.qam(2)
        >>> link = e2e.Link(e2e.Mapper(qpsk), e2e.AWGN(), e2e.Demapper(qpsk), num_bits=100)
        >>> ax = e2e.plot_error_rates({"QPSK": e2e.simulate(link, [0, 2, 4])}, rate="bler")
        >>> ax.get_ylabel()
        'Block error rate'
    """
    checks.choice("rate", rate, _AXIS_LABELS)
    labelled = _labelled(curves)
    ax = axes_or_new(ax)
    for label, curve in labelled:
        _draw(ax, curve, rate, {"label": label, **style})
    ax.set(yscale="log", xlabel="$E_b/N_0$ (dB)", ylabel=_AXIS_LABELS[rate])
    ax.grid(True, which="major", alpha=0.5)
    ax.grid(True, which="minor", alpha=0.15)
    if ax.get_legend_handles_labels()[0]:
        ax.legend()
    return ax


def _labelled(curves: Any) -> list[tuple[Any, Any]]:
    if isinstance(curves, Mapping):
        pairs = list(curves.items())
    else:
        several = curves if isinstance(curves, Iterable) else [curves]
        pairs = [(getattr(curve, "label", None), curve) for curve in several]
    for _, curve in pairs:
        if not hasattr(curve, "ber_interval"):
            raise TypeError(f"`curves` must hold `ErrorRates`, got a `{type(curve).__name__}`.")
    return pairs


def _draw(ax: "Axes", curve: Any, rate: str, style: dict[str, Any]) -> None:
    from matplotlib import cbook, lines

    style = cbook.normalize_kwargs(style, lines.Line2D)
    order = np.argsort(curve.ebno_db)
    ebno_db, rates = curve.ebno_db[order], getattr(curve, rate)[order]
    low, high = getattr(curve, f"{rate}_interval")[order].T
    if style["label"] is not None:
        style["label"] = legend_text(str(style["label"]))
    seen, clean = rates > 0, rates == 0
    (line,) = ax.plot(ebno_db[seen], rates[seen], **{"marker": "o", "markersize": 4, **style})
    shared: dict[str, Any] = {"color": line.get_color(), "alpha": line.get_alpha()}
    ax.vlines(ebno_db[seen], low[seen], high[seen], linewidth=1, **shared)
    if clean.any():
        ax.plot(ebno_db[clean], high[clean], "v", markerfacecolor="none", **shared)
