"""EXIT analysis and code design."""

from .information import j_function, j_inverse
from .prior import GaussianPrior

__all__ = ["GaussianPrior", "j_function", "j_inverse"]
