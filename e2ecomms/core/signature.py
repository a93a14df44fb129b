"""The parameters of a C function, against which each call from Python is checked."""

import ctypes
import dataclasses
import numbers
import operator
import re
from typing import Any

import numpy as np

_DTYPES = {
    "float": np.float32,
    "double": np.float64,
    "Complex": np.complex128,
    "uint8_t": np.uint8,
    "int32_t": np.int32,
    "int64_t": np.int64,
    "uint64_t": np.uint64,
}
_PARAMETER = re.compile(r"(const )?(\w+)(\*?) (\w+)(\??)")
_INTEGERS = (int, np.integer, np.bool_)


# Each `convert` gives the value for `ctypes`, or `None` if it does not fit. A batch of a sweep runs
# about a hundred of them while it holds the GIL, so they do no more than they must.
class _Integer:
    def convert(self, value: Any) -> Any:
        if type(value) is not int:
            if not isinstance(value, _INTEGERS):
                return None
            value = int(value)
        return ctypes.c_int64(value) if -(2**63) <= value < 2**63 else None

    def __str__(self) -> str:
        return "an integer"


class _Number:
    def convert(self, value: Any) -> Any:
        fits = type(value) is float or isinstance(value, numbers.Real)
        return ctypes.c_double(float(value)) if fits else None

    def __str__(self) -> str:
        return "a number"


@dataclasses.dataclass(frozen=True)
class _Array:
    dtype: np.dtype
    is_written: bool
    may_be_null: bool

    def convert(self, value: Any) -> Any:
        if value is None:
            return ctypes.c_void_p() if self.may_be_null else None
        if not isinstance(value, np.ndarray) or value.dtype != self.dtype:
            return None
        flags = value.flags
        fits = flags.c_contiguous and (flags.writeable or not self.is_written)
        return ctypes.c_void_p(address(value)) if fits else None

    def __str__(self) -> str:
        return f"a {'writeable, ' * self.is_written}C-contiguous array of {self.dtype}"


def address(array: np.ndarray) -> int:
    """Where a C-contiguous array starts. NumPy's own way to tell takes several times as long."""
    if array.flags.writeable and array.size:
        return ctypes.addressof(ctypes.c_char.from_buffer(array))  # type: ignore[arg-type]
    return array.ctypes.data


class Signature:
    """A function's parameters as C++ writes them, with a `?` after each pointer that may be null.

    Example:
        >>> Signature("scale", "float* x, int64_t n").bind(np.zeros(3), n=3)
        Traceback (most recent call last):
        TypeError: `x` of the kernel `scale` must be ... array of float32, got ... float64...
    """

    def __init__(self, function: str, text: str) -> None:
        self.function, self.text = function, " ".join(text.split())
        self._parameters: dict[str, _Integer | _Number | _Array] = {}
        for item in self.text.split(", "):
            match = _PARAMETER.fullmatch(item)
            if not match or match[2] not in (_DTYPES if match[3] else ("int64_t", "double")):
                raise ValueError(f"The kernel `{function}` cannot take {item!r}.")
            const, kind, star, name, optional = match.groups()
            if star:
                self._parameters[name] = _Array(np.dtype(_DTYPES[kind]), not const, bool(optional))
            else:
                self._parameters[name] = _Number() if kind == "double" else _Integer()
        self._names = tuple(self._parameters)
        self._converters = [parameter.convert for parameter in self._parameters.values()]

    def bind(self, *arguments: Any, **named: Any) -> list[Any]:
        """The arguments for `ctypes`, in order. Arrays go as pointers, and `None` as null."""
        rest = self._names[len(arguments) :]
        if len(arguments) > len(self._parameters) or named.keys() != set(rest):
            raise TypeError(
                f"The kernel `{self.function}` takes ({self.text}), got {len(arguments)} "
                f"arguments by position and {sorted(named)} by name."
            )
        values = [*arguments, *map(named.__getitem__, rest)]
        converted = list(map(operator.call, self._converters, values))
        if None in converted:
            at = converted.index(None)
            raise TypeError(
                f"`{self._names[at]}` of the kernel `{self.function}` must be "
                f"{self._parameters[self._names[at]]}, got {_described(values[at])}."
            )
        return converted


def _described(value: Any) -> str:
    if not isinstance(value, np.ndarray):
        return repr(value)
    access = "writeable" if value.flags.writeable else "read-only"
    return f"a {access} array of {value.dtype}, shape {value.shape} and strides {value.strides}"
