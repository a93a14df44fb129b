"""Channels."""

from .additive import AWGN
from .correlated import ColoredNoise, CorrelatedNoise, PinkNoise
from .non_gaussian import MarkovNoise, StudentTNoise

__all__ = ["AWGN", "ColoredNoise", "CorrelatedNoise", "MarkovNoise", "PinkNoise", "StudentTNoise"]
