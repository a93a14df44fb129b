"""Convolutional codes."""

__all__: list[str] = []
