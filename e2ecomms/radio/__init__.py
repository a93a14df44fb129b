"""Software radios and recordings."""

from .channel import USRPChannel
from .emulated import EmulatedRadio
from .flowgraphs import GNURadioChannel, GNURadioDQPSK
from .recordings import Recording, read_iq, write_iq

__all__ = [
    "EmulatedRadio",
    "GNURadioChannel",
    "GNURadioDQPSK",
    "Recording",
    "USRPChannel",
    "read_iq",
    "write_iq",
]
