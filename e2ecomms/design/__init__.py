"""EXIT analysis and code design."""

__all__: list[str] = []
