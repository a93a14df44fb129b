"""Turbo codes."""

from .code import TurboCode
from .decoder import TurboDecoder
from .encoder import TurboEncoder

__all__ = ["TurboCode", "TurboDecoder", "TurboEncoder"]
