"""Noise, fading, the impairments of hardware, and channels with no gradient."""

from .additive import AWGN
from .blackbox import BlackBoxChannel
from .correlated import ColoredNoise, CorrelatedNoise, PinkNoise
from .fading import RayleighFading, RicianFading
from .mimo import MIMOFading
from .multipath import Multipath
from .multiuser import BroadcastChannel, MultipleAccessChannel
from .non_gaussian import MarkovNoise, StudentTNoise
from .prior import GaussianPrior
from .tdl import TDL

__all__ = [
    "AWGN",
    "TDL",
    "BlackBoxChannel",
    "BroadcastChannel",
    "ColoredNoise",
    "CorrelatedNoise",
    "GaussianPrior",
    "MIMOFading",
    "MarkovNoise",
    "Multipath",
    "MultipleAccessChannel",
    "PinkNoise",
    "RayleighFading",
    "RicianFading",
    "StudentTNoise",
]
