"""Pictures. matplotlib is imported only when one is drawn."""

from .curves import plot_error_rates

__all__ = ["plot_error_rates"]
