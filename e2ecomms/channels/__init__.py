"""Channels."""

__all__: list[str] = []
