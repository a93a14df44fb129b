"""Training through iterative demapping and decoding."""

from .autoencoder import IDDAutoencoder

__all__ = ["IDDAutoencoder"]
