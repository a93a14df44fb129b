"""The learned turbo code of Jiang et al.: its encoder, and a neural and an exact decoder."""

from .decoder import TurboAEDecoder
from .encoder import TurboAEEncoder
from .trellis import TurboAETrellisDecoder

__all__ = ["TurboAEDecoder", "TurboAEEncoder", "TurboAETrellisDecoder"]
