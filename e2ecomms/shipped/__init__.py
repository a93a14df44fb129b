"""The trained models that ship with the package."""

__all__: list[str] = []
