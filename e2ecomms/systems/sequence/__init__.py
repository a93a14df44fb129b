"""Modems that send a sequence of short messages as one waveform."""

from .autoencoders import CoherentAutoencoder, SequenceAutoencoder
from .decoders import MatchedDecoder, SequenceDecoder
from .networks import FeatureExtractor, OffsetEstimator, PhaseEstimator, SequenceReceiver
from .transmitter import SequenceTransmitter

__all__ = [
    "CoherentAutoencoder",
    "FeatureExtractor",
    "MatchedDecoder",
    "OffsetEstimator",
    "PhaseEstimator",
    "SequenceAutoencoder",
    "SequenceDecoder",
    "SequenceReceiver",
    "SequenceTransmitter",
]
