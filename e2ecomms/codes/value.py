"""What the convolutional, turbo and polar codes have in common as values."""

import json
from typing import Any, Self

import numpy as np

from ..core import checks

# The version of what `get_config` writes.
_FORMAT = 1


class CodeValue:
    """A code that cannot be changed, and that compares, hashes and saves by its arguments.

    Attributes:
        k: The number of bits in a message.
        n: The number of bits transmitted.
        name: A label for people, or `None`. Comparisons ignore it.
    """

    k: int
    n: int
    name: str | None

    def _set(self, **attributes: Any) -> None:
        for value in attributes.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        vars(self).update(attributes)

    def _set_name(self, name: str | None) -> None:
        self._set(name=None if name is None else checks.instance("name", name, str))

    def _arguments(self) -> dict[str, Any]:
        """What defines the code, as JSON values."""
        raise NotImplementedError

    @classmethod
    def _from_arguments(cls, **arguments: Any) -> Self:
        return cls(**arguments)

    def _details(self) -> list[str]:
        """What `repr` says after the sizes."""
        raise NotImplementedError

    @property
    def rate(self) -> float:
        """`k / n`."""
        return self.k / self.n

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"A `{type(self).__name__}` cannot be changed: make a new one.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, type(self)):
            return NotImplemented
        return self._arguments() == other._arguments()

    def __hash__(self) -> int:
        return hash(json.dumps(self._arguments()))

    def __repr__(self) -> str:
        label = "" if self.name is None else f" {self.name!r}"
        details = ", ".join([f"n={self.n}", f"k={self.k}", *self._details()])
        return f"<{type(self).__name__}{label}: {details}>"

    def __reduce__(self) -> tuple[Any, ...]:
        # NumPy's own copies would be writeable.
        return type(self).from_config, (self.get_config(),)

    def get_config(self) -> dict[str, Any]:
        """The code as JSON values."""
        return {"format": _FORMAT, "name": self.name, **self._arguments()}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        """The code that `get_config` described."""
        arguments = dict(config)
        checks.saved_format(cls, arguments.pop("format", None), _FORMAT)
        return cls._from_arguments(**arguments)
