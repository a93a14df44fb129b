"""OFDM: modulation, synchronisation, channel estimation and equalisation."""

from .equalizer import LMMSEEqualizer
from .frame import OFDMFrame
from .modulation import OFDMDemodulator, OFDMModulator
from .pilots import ChannelEstimator, PilotInserter
from .preamble import PreambleInserter, Synchronizer

__all__ = [
    "ChannelEstimator",
    "LMMSEEqualizer",
    "OFDMDemodulator",
    "OFDMFrame",
    "OFDMModulator",
    "PilotInserter",
    "PreambleInserter",
    "Synchronizer",
]
