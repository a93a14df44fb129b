"""What oscillators, clocks, amplifiers, converters and the air do to a waveform."""

from .carrier import CFO, PhaseNoise, PhaseOffset
from .fading import Multipath, RayleighFading
from .front_end import IQImbalance, PowerAmplifier, Quantizer
from .timing import SFO, TimingOffset

__all__ = [
    "CFO",
    "SFO",
    "IQImbalance",
    "Multipath",
    "PhaseNoise",
    "PhaseOffset",
    "PowerAmplifier",
    "Quantizer",
    "RayleighFading",
    "TimingOffset",
]
