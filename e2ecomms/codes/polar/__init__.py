"""Polar codes, and the CRCs that aid their decoding."""

from .code import PolarCode
from .crc import CRCDecoder, CRCEncoder
from .decoder import PolarDecoder
from .encoder import PolarEncoder

__all__ = ["CRCDecoder", "CRCEncoder", "PolarCode", "PolarDecoder", "PolarEncoder"]
