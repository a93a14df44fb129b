"""Training through iterative demapping and decoding."""

__all__: list[str] = []
