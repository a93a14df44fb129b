"""Iterative demapping and decoding."""

from .receiver import IDDReceiver

__all__ = ["IDDReceiver"]
