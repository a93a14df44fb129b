"""EXIT analysis and code design."""

from ..codes.ldpc.degrees import DegreeDistribution
from .chart import ExitChart, exit_threshold
from .curve import ExitCurve, exit_curve
from .information import j_function, j_inverse
from .matching import design_code, matched_interleaver
from .prior import GaussianPrior
from .search import design_degrees
from .trajectory import exit_trajectory

__all__ = [
    "DegreeDistribution",
    "ExitChart",
    "ExitCurve",
    "GaussianPrior",
    "design_code",
    "design_degrees",
    "exit_curve",
    "exit_threshold",
    "exit_trajectory",
    "j_function",
    "j_inverse",
    "matched_interleaver",
]
