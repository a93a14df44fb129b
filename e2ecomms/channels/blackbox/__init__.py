"""Channels with no gradient."""

from .channel import BlackBoxChannel

__all__ = ["BlackBoxChannel"]
