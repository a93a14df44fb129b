"""Pictures. matplotlib is imported only when one is drawn."""

from .constellations import plot_constellation, plot_decision_regions
from .curves import plot_error_rates
from .exit_charts import plot_exit_chart, plot_exit_curves
from .eye import plot_eye
from .grid import plot_grid
from .spectrum import plot_spectrum
from .streams import plot_codebook, plot_offsets

__all__ = [
    "plot_codebook",
    "plot_constellation",
    "plot_decision_regions",
    "plot_error_rates",
    "plot_exit_chart",
    "plot_exit_curves",
    "plot_eye",
    "plot_grid",
    "plot_offsets",
    "plot_spectrum",
]
