"""What all pictures need: axes to draw on, and users' text made safe to draw."""

from typing import TYPE_CHECKING

from ..core import checks

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def axes_or_new(ax: "Axes | None", size: tuple[float, float] | None = None) -> "Axes":
    """`ax`, or the axes of a new figure of `size` inches."""
    from matplotlib.axes import Axes

    if ax is not None:
        return checks.instance("ax", ax, Axes)
    from matplotlib import pyplot

    return pyplot.subplots(figsize=size, layout="constrained")[1]


def legend_text(label: str) -> str:
    """`label` as a legend can show it. Valid mathematics between dollar signs stays so."""
    from matplotlib import cbook, mathtext

    try:
        for line in filter(cbook.is_math_text, label.split("\n")):
            mathtext.MathTextParser("path").parse(line)
    except (ValueError, RecursionError):
        label = label.replace("$", r"\$")
    # A legend leaves out what starts with an underscore.
    return f"\N{ZERO WIDTH SPACE}{label}" if label.startswith("_") else label
