"""Software radios and recordings."""

__all__: list[str] = []
