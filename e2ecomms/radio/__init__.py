"""Software radios and recordings."""

from .channel import USRPChannel
from .emulated import EmulatedRadio
from .recordings import Recording, read_iq, write_iq

__all__ = ["EmulatedRadio", "Recording", "USRPChannel", "read_iq", "write_iq"]
