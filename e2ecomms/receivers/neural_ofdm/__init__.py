"""A neural receiver for OFDM grids, with few pilots or none."""

from .receiver import NeuralOFDMReceiver

__all__ = ["NeuralOFDMReceiver"]
