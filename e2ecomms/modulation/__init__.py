"""Constellations, mappers and demappers."""

from .antennas import MergeAntennas, SplitAntennas
from .complex_pairs import ComplexToReal, RealToComplex
from .constellation import Constellation, PointSet
from .demapper import Demapper
from .exploration import Exploration
from .labelling import relabel
from .mapper import Mapper
from .matchers import ConstantCompositionMatcher, Dematcher, PASDecoder, PASEncoder, SphereShaper
from .messages import MessageLLRs, OneHot
from .multiplexing import Demultiplexer, Multiplexer
from .neural_constellation import NeuralConstellation
from .neural_demapper import NeuralDemapper, SymbolDemapper
from .sequence_transmitter import SequenceTransmitter
from .superposition import superpose

__all__ = [
    "ComplexToReal",
    "ConstantCompositionMatcher",
    "Constellation",
    "Demapper",
    "Dematcher",
    "Demultiplexer",
    "Exploration",
    "Mapper",
    "MergeAntennas",
    "MessageLLRs",
    "Multiplexer",
    "NeuralConstellation",
    "NeuralDemapper",
    "OneHot",
    "PASDecoder",
    "PASEncoder",
    "PointSet",
    "RealToComplex",
    "SequenceTransmitter",
    "SphereShaper",
    "SplitAntennas",
    "SymbolDemapper",
    "relabel",
    "superpose",
]
