"""Training with no channel model."""

__all__: list[str] = []
