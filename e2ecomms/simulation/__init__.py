"""Error-rate sweeps and their results."""

from .error_rates import ErrorRates
from .sweep import simulate

__all__ = ["ErrorRates", "simulate"]
