"""Constellations, mappers and demappers."""

__all__: list[str] = []
