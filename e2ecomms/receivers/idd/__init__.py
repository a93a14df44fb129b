"""Iterative demapping and decoding."""

__all__: list[str] = []
