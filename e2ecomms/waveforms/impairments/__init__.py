"""What oscillators, clocks, amplifiers, converters and the air do to a waveform."""

from .carrier import CFO, PhaseOffset
from .timing import SFO, TimingOffset

__all__ = ["CFO", "SFO", "PhaseOffset", "TimingOffset"]
