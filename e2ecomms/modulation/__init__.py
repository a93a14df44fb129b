"""Constellations, mappers and demappers."""

from .constellation import Constellation
from .demapper import Demapper
from .labelling import relabel
from .mapper import Mapper
from .neural_constellation import NeuralConstellation
from .neural_demapper import NeuralDemapper, SymbolDemapper

__all__ = [
    "Constellation",
    "Demapper",
    "Mapper",
    "NeuralConstellation",
    "NeuralDemapper",
    "SymbolDemapper",
    "relabel",
]
