"""OFDM."""

__all__: list[str] = []
