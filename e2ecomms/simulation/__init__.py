"""Error-rate sweeps and their results."""

__all__: list[str] = []
