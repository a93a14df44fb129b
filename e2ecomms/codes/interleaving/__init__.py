"""Interleavers and scramblers."""

from .interleaver import Deinterleaver, Interleaver
from .scrambler import Descrambler, Scrambler

__all__ = ["Deinterleaver", "Descrambler", "Interleaver", "Scrambler"]
