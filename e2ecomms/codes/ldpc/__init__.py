"""Low-density parity-check codes."""

__all__: list[str] = []
