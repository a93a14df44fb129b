"""Receivers for correlated noise."""

__all__: list[str] = []
