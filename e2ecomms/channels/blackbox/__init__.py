"""Channels with no gradient."""

__all__: list[str] = []
