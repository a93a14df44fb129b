"""Convolutional codes, and decoding on any trellis."""

from .code import ConvCode
from .decoders import BCJRDecoder, ViterbiDecoder
from .encoder import ConvEncoder
from .trellis_decoder import TrellisDecoder

__all__ = ["BCJRDecoder", "ConvCode", "ConvEncoder", "TrellisDecoder", "ViterbiDecoder"]
