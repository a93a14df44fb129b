"""Turbo codes."""

__all__: list[str] = []
