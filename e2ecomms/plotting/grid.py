"""The resource grid of an OFDM frame."""

from typing import TYPE_CHECKING

import numpy as np

from ..core import checks
from ..core.types import TensorLike
from ..waveforms.ofdm import OFDMFrame
from .canvas import axes_or_new

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RANGE_DB = 40
_MOST_OUTLINES = 100  # Along an axis. More would hide the elements.


def plot_grid(frame: OFDMFrame, ax: "Axes | None" = None, *, h: TensorLike | None = None) -> "Axes":
    """Draw which elements of a frame hold data and each antenna's pilots, and return the axes.

    Args:
        frame: An `OFDMFrame`.
        ax: The axes to draw on. By default, those of a new figure.
        h: Gains on the whole grid, `[num_rows * subcarriers]`, to show in dB behind the pilots.

    Example:
        >>> frame = e2e.OFDMFrame.grid(14, 24, pilot_symbols=[2, 11], pilot_step=4, num_tx=2)
        >>> [text.get_text() for text in e2e.plot_grid(frame).get_legend().get_texts()]
        ['data', 'pilots of antenna 0', 'pilots of antenna 1']
    """
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch
    from matplotlib.ticker import MaxNLocator

    used = checks.instance("frame", frame, OFDMFrame).frequencies
    gain_db = None if h is None else _decibels(h, frame)
    is_data = np.isin(np.arange(frame.num_elements), frame.data_places)
    pilots = frame.is_pilot.reshape(-1, frame.num_elements)
    kinds = [("data", "0.9", is_data)] if h is None else []
    for antenna, mask in enumerate(pilots):
        name = f"pilots of antenna {antenna}" if frame.num_tx else "pilots"
        kinds.append((name, f"C{antenna}", mask))
    kinds.append(("filler", "0.55", ~is_data & ~pilots.any(0)))
    kinds = [kind for kind in kinds if kind[2].any()]

    ax = axes_or_new(ax, (6.5, 4.5))
    edges = np.arange(frame.num_rows + 1) - 0.5, np.arange(used[0], used[-1] + 2) - 0.5

    def image(values: np.ndarray) -> np.ndarray:
        """Unused subcarriers stay blank."""
        whole = np.full((used[-1] - used[0] + 1, frame.num_rows), np.nan)
        whole[used - used[0]] = values.reshape(frame.num_rows, -1).T
        return whole

    if gain_db is not None:
        mesh = ax.pcolormesh(*edges, image(gain_db), cmap="gray")
        ax.figure.colorbar(mesh, ax=ax, label="Gain (dB)")
    if kinds:
        index = np.select([mask for *_, mask in kinds], range(len(kinds)), np.nan)
        colors = ListedColormap([color for _, color, _ in kinds])
        lines = 0.4 * (h is None and max(map(len, edges)) <= _MOST_OUTLINES)
        limits = {"vmin": -0.5, "vmax": len(kinds) - 0.5}
        ax.pcolormesh(*edges, image(index), cmap=colors, edgecolor="w", linewidth=lines, **limits)  # type: ignore[arg-type]
        patches = [Patch(color=color, label=name) for name, color, _ in kinds]
        ax.legend(handles=patches, loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False)
    ax.set(xlabel="OFDM symbol", ylabel="Subcarrier")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True))
    return ax


def _decibels(h: TensorLike, frame: OFDMFrame) -> np.ndarray:
    gains = checks.array("h", h)
    if gains.dtype.kind not in "iufc" or gains.shape != (frame.num_elements,):
        raise ValueError(
            f"`h` must be the gains on one whole grid, [{frame.num_elements}], got shape "
            f"{gains.shape} of {gains.dtype}."
        )
    if not (np.isfinite(gains).all() and gains.any()):
        raise ValueError("`h` must be finite and not all zero.")
    power = np.abs(gains).astype(float) ** 2
    return 10 * np.log10(np.maximum(power, power.max() * 10 ** (-_RANGE_DB / 10)))
