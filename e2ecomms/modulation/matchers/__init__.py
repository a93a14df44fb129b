"""Distribution matchers, and the layers that put them before a systematic code."""

from .composition import ConstantCompositionMatcher
from .matcher import Dematcher
from .pas import PASDecoder, PASEncoder
from .sphere import SphereShaper

__all__ = [
    "ConstantCompositionMatcher",
    "Dematcher",
    "PASDecoder",
    "PASEncoder",
    "SphereShaper",
]
