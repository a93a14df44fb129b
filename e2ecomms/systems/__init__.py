"""Whole systems, as Keras models."""

from .autoencoders import BitwiseAutoencoder, SymbolwiseAutoencoder
from .bpcnn import BPCNN, SoftBPCNN
from .coded import coded_link
from .idd import IDDAutoencoder
from .link import Link
from .neural_bp import NeuralBP
from .sequence import CoherentAutoencoder, SequenceAutoencoder
from .shaped import shaped_link
from .shaping_autoencoder import ShapingAutoencoder

__all__ = [
    "BPCNN",
    "BitwiseAutoencoder",
    "CoherentAutoencoder",
    "IDDAutoencoder",
    "Link",
    "NeuralBP",
    "SequenceAutoencoder",
    "ShapingAutoencoder",
    "SoftBPCNN",
    "SymbolwiseAutoencoder",
    "coded_link",
    "shaped_link",
]
