"""Pictures. matplotlib is imported only when one is drawn."""

__all__: list[str] = []
