"""Whole systems, as Keras models."""

from .autoencoders import BitwiseAutoencoder, SymbolwiseAutoencoder
from .coded import coded_link
from .link import Link

__all__ = ["BitwiseAutoencoder", "Link", "SymbolwiseAutoencoder", "coded_link"]
