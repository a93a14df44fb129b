"""Training receivers for correlated noise."""

__all__: list[str] = []
