"""Low-density parity-check codes."""

from .bp import BPDecoder
from .code import LDPCCode
from .encoder import LDPCEncoder

__all__ = ["BPDecoder", "LDPCCode", "LDPCEncoder"]
