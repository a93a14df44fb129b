"""Pictures. matplotlib is imported only when one is drawn."""

from .constellations import plot_constellation, plot_decision_regions
from .curves import plot_error_rates

__all__ = ["plot_constellation", "plot_decision_regions", "plot_error_rates"]
