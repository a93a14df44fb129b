"""EXIT charts."""

from .charts import plot_exit_chart, plot_exit_curves

__all__ = ["plot_exit_chart", "plot_exit_curves"]
