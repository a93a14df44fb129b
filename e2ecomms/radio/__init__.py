"""Software radios and recordings."""

from .channel import USRPChannel
from .emulated import EmulatedRadio

__all__ = ["EmulatedRadio", "USRPChannel"]
