"""Belief propagation: the layer, its TensorFlow definition and its C++ kernel."""

from .decoder import BPDecoder

__all__ = ["BPDecoder"]
