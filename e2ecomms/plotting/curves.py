"""Error rates and other measured figures, over the SNR or over a setting."""

import numbers
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from ..core import checks
from .canvas import axes_or_new, legend_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_X_LABELS = {
    "ebno_db": "$E_b/N_0$ (dB)",
    "esno_db": "$E_s/N_0$ (dB)",
    "user_ebno_db": "$E_b/N_0$ of each user (dB)",
}
_RATE_LABELS = {"ber": "Bit error rate", "bler": "Block error rate"}
_METRIC_LABELS = {"throughput": "Throughput (bits per sample)", "bmi": "BMI (bits)"}
_FORMULA = "formula"


class Curve(Protocol):
    """An `ErrorRates`."""

    ber_interval: np.ndarray


def plot_error_rates(
    curves: Curve | Iterable[Curve] | Mapping[str, Curve | float],
    ax: "Axes | None" = None,
    *,
    rate: str = "ber",
    over: str | None = None,
    **style: Any,
) -> "Axes":
    """Draw error rates with bars for their 95 % intervals, and return the axes.

    A point with no errors is a hollow triangle at its upper limit, apart from the line. A point
    that was not run is left out. A grid gives several lines.

    Args:
        curves: An `ErrorRates`, a list of them, or a dict from labels to them. A number in the
            dict is a limit on Eb/N0 in dB, and is drawn as a vertical line.
        ax: The axes to draw on. By default, those of a new figure.
        rate: `"ber"`, `"bler"`, or the name of a metric that was measured.
        over: The horizontal axis: `"ebno_db"`, `"esno_db"`, `"user_ebno_db"` or `"values"`. By
            default, what the curves were measured over, and the SNR for a grid.
        **style: For matplotlib's `plot`, such as `color`, `linestyle` or `label`.

    Example:
        >>> qpsk = e2e.Constellation.qam(2)
        >>> link = e2e.Link(e2e.Mapper(qpsk), e2e.AWGN(), e2e.Demapper(qpsk), num_bits=100)
        >>> ax = e2e.plot_error_rates({"QPSK": e2e.simulate(link, [0, 2, 4])}, rate="bler")
        >>> ax.get_ylabel()
        'Block error rate'
    """
    labelled = _labelled(curves)
    measured = [curve for _, curve in labelled if not _is_limit(curve)]
    for curve in measured:
        checks.choice("rate", rate, [*_RATE_LABELS, *getattr(curve, "metrics", ())])
    ax = axes_or_new(ax)
    # The label's id tells our own labels from those that the user has set.
    held = ax.get_xlabel() if ax.xaxis.label.get_gid() == ax.get_xlabel() else None
    if over is None:
        over = _usual_axis(measured, held)
    checks.choice("over", over, [*_X_LABELS, "values"])
    labels = {_x_label(curve, over) for _, curve in labelled} | ({held} if held else set())
    if len(labels) > 1:
        raise ValueError(f"`curves` must share their axis, got {' and '.join(sorted(labels))}.")
    for label, curve in labelled:
        for text, line in _lines(curve, over, style.get("label", label)):
            _draw(ax, line, rate, over, {**style, "label": text})
    ax.set_xlabel(x_label := labels.pop() if labels else _X_LABELS["ebno_db"], gid=x_label)
    ax.set_ylabel((_RATE_LABELS | _METRIC_LABELS).get(rate, legend_text(rate)))
    if rate in _RATE_LABELS:
        ax.set_yscale("log")
        _crop_formulas(ax)
    ax.grid(True, which="major", alpha=0.5)
    ax.grid(True, which="minor", alpha=0.15)
    if ax.get_legend_handles_labels()[0]:
        ax.legend()
    return ax


def _crop_formulas(ax: "Axes") -> None:
    """A formula goes on falling. Show it to a little below the measured curves, or to 1e-8."""
    lines = [line for line in ax.lines if line.get_gid() != _FORMULA]
    if len(lines) < len(ax.lines) and ax.get_autoscaley_on():
        measured = [y for line in lines for y in np.ravel(line.get_ydata()) if y > 0]
        bottom, top = ax.get_ylim()
        if bottom < (lowest := min(measured, default=1e-7) / 10) < top:
            ax.set_ylim(lowest, min(top, 1.5), auto=None)


def _is_limit(curve: Any) -> bool:
    return isinstance(curve, numbers.Real)


def _labelled(curves: Any) -> list[tuple[Any, Any]]:
    if isinstance(curves, Mapping):
        pairs = list(curves.items())
    else:
        several = curves if isinstance(curves, Iterable) else [curves]
        pairs = [(getattr(curve, "label", None), curve) for curve in several]
    for _, curve in pairs:
        if not (
            hasattr(curve, "ber_interval") or (isinstance(curves, Mapping) and _is_limit(curve))
        ):
            raise TypeError(f"`curves` must hold `ErrorRates`, got a `{type(curve).__name__}`.")
    return pairs


def _usual_axis(curves: list[Any], held: str | None) -> str:
    if any(curve.values is not None and curve.ber.ndim == 1 for curve in curves):
        return "values"
    all_over_esno = curves and all(curve.esno_db is not None for curve in curves)
    return "esno_db" if all_over_esno and held != _X_LABELS["ebno_db"] else "ebno_db"


def _x_label(curve: Any, over: str) -> str:
    if _is_limit(curve):
        return _X_LABELS["ebno_db"]
    x = getattr(curve, over)
    if x is None or (over == "ebno_db" and np.isnan(x).all()):
        raise ValueError(f"`curves` must all have `{over}` to be drawn over it.")
    return _X_LABELS.get(over) or legend_text(curve.name)


def _lines(curve: Any, over: str, label: Any) -> list[tuple[Any, Any]]:
    """The curves of a grid, or else the curve itself, with their labels."""
    if _is_limit(curve) or curve.ber.ndim == 1:
        return [(label, curve)]
    if over == "values":
        parts = map(curve.at_snr, curve.ebno_db if curve.esno_db is None else curve.esno_db)
    else:
        parts = map(curve.at, curve.values)
    own, given = ("" if text is None else f"{text}, " for text in (curve.label, label))
    return [(given + part.label.removeprefix(own), part) for part in parts]


def _draw(ax: "Axes", curve: Any, rate: str, over: str, style: dict[str, Any]) -> None:
    from matplotlib import cbook, lines

    style = cbook.normalize_kwargs(style, lines.Line2D)
    if style["label"] is not None:
        style["label"] = legend_text(str(style["label"]))
    if _is_limit(curve):
        (line,) = ax.plot([], [], **{"linestyle": "--", **style})  # It takes the next colour.
        ax.axvline(
            curve,
            **{
                "linestyle": "--",
                "color": line.get_color(),
                **style,
                "label": None,
                "gid": _FORMULA,
            },
        )
        return
    x = np.broadcast_to(getattr(curve, over), curve.ber.shape)
    if x.dtype == object:
        x, order = np.array([legend_text(str(value)) for value in x]), np.arange(len(x))
        ax.xaxis.update_units(x)  # In their own order, whichever of them have errors.
    else:
        order = np.argsort(x)
    if rate in _RATE_LABELS:
        y, limits = getattr(curve, rate)[order], getattr(curve, f"{rate}_interval")
        seen, clean = y > 0, y == 0
    else:
        y, limits = curve.metrics[rate][order], curve.metric_intervals[rate]
        seen, clean = ~np.isnan(y), np.zeros(len(y), bool)
    x, (low, high) = x[order], limits[order].T
    marks = {"gid": _FORMULA} if curve.is_formula else {"marker": "o", "markersize": 4}
    (line,) = ax.plot(x[seen], y[seen], **{**marks, **style})
    shared: dict[str, Any] = {"color": line.get_color(), "alpha": line.get_alpha()}
    ax.vlines(x[seen], low[seen], high[seen], linewidth=1, **shared)
    if clean.any():
        ax.plot(x[clean], high[clean], "v", markerfacecolor="none", **shared)
