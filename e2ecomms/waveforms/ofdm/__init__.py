"""OFDM: the frame, pilots, modulation and synchronisation."""

from .frame import OFDMFrame
from .image import GridToImage, ImageToData
from .modulation import OFDMDemodulator, OFDMModulator
from .pilots import PilotInserter, PilotRemover
from .preamble import PreambleInserter, Synchronizer

__all__ = [
    "GridToImage",
    "ImageToData",
    "OFDMDemodulator",
    "OFDMFrame",
    "OFDMModulator",
    "PilotInserter",
    "PilotRemover",
    "PreambleInserter",
    "Synchronizer",
]
