"""Polar codes, and the CRCs that aid their decoding."""

__all__: list[str] = []
