"""Low-density parity-check codes."""

from .code import LDPCCode
from .encoder import LDPCEncoder

__all__ = ["LDPCCode", "LDPCEncoder"]
