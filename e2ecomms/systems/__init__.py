"""Whole systems, as Keras models."""

__all__: list[str] = []
