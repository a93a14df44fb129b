"""Noise, fading, the impairments of hardware, and channels with no gradient."""

from .additive import AWGN
from .blackbox import BlackBoxChannel
from .correlated import ColoredNoise, CorrelatedNoise, PinkNoise
from .fading import RayleighFading, RicianFading
from .mimo import MIMOFading
from .multipath import Multipath
from .non_gaussian import MarkovNoise, StudentTNoise
from .prior import GaussianPrior
from .tdl import TDL

__all__ = [
    "AWGN",
    "TDL",
    "BlackBoxChannel",
    "ColoredNoise",
    "CorrelatedNoise",
    "GaussianPrior",
    "MIMOFading",
    "MarkovNoise",
    "Multipath",
    "PinkNoise",
    "RayleighFading",
    "RicianFading",
    "StudentTNoise",
]
