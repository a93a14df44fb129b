"""Channels."""

from .additive import AWGN

__all__ = ["AWGN"]
