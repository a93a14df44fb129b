"""Checks on settings. Each returns the clean value, or names the argument and what came."""

import math
import numbers
from collections.abc import Collection
from typing import Any, TypeVar

import numpy as np
import tensorflow as tf

T = TypeVar("T")
Range = float | tuple[float, float]


def _plain(value: Any) -> Any:
    """A NumPy or eager TensorFlow scalar as the Python number that it holds."""
    if tf.is_tensor(value) and hasattr(value, "numpy"):
        value = value.numpy()
    return value.item() if isinstance(value, np.generic | np.ndarray) and not value.ndim else value


def _within(name: str, value: Any, low: float | None, high: float | None) -> None:
    if (low is not None and value < low) or (high is not None and value > high):
        bounds = [f"at least {low}"] * (low is not None) + [f"at most {high}"] * (high is not None)
        raise ValueError(f"`{name}` must be {' and '.join(bounds)}, got {value!r}.")


def integer(name: str, value: Any, low: int | None = 1, high: int | None = None) -> int:
    """A whole number in `[low, high]`. A whole float, such as `1e6`, counts."""
    value = _plain(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"`{name}` must be an integer, got {value!r}.")
    if not math.isfinite(value) or value != math.floor(value):
        raise ValueError(f"`{name}` must be an integer, got {value!r}.")
    _within(name, value, low, high)
    return int(math.floor(value))  # noqa: RUF046 (mypy does not know that it is an int)


def number(name: str, value: Any, low: float | None = None, high: float | None = None) -> float:
    """A finite real number in `[low, high]`."""
    value = _plain(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"`{name}` must be a number, got {value!r}.")
    if not math.isfinite(value):
        raise ValueError(f"`{name}` must be finite, got {value!r}.")
    _within(name, value, low, high)
    return float(value)


def positive(name: str, value: Any, high: float | None = None) -> float:
    """A finite real number in `(0, high]`."""
    checked = number(name, value, high=high)
    if checked <= 0:
        raise ValueError(f"`{name}` must be positive, got {value!r}.")
    return checked


def number_or_range(
    name: str, value: Any, low: float | None = None, high: float | None = None
) -> Range:
    """A number, or a `(low, high)` tuple to draw from."""
    if isinstance(value, list):
        raise TypeError(
            f"`{name}` must be a number or a `(low, high)` tuple, got the list {value!r}."
        )
    if not isinstance(value, tuple):
        return number(name, value, low, high)
    ends = [number(name, end, low, high) for end in value]
    if len(ends) != 2 or ends[0] > ends[1]:
        raise ValueError(f"`{name}` as a range must be `(low, high)`, got {value!r}.")
    return ends[0], ends[1]


def array(name: str, value: Any) -> np.ndarray:
    """An array, from nested lists of even length."""
    try:
        return np.asarray(value)
    except ValueError:
        raise ValueError(f"`{name}` must be an array, got lists of unequal length.") from None


def flag(name: str, value: Any) -> bool:
    """`True` or `False`."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"`{name}` must be True or False, got {value!r}.")
    return bool(value)


def choice(name: str, value: Any, options: Collection[T]) -> T:
    """One of `options`."""
    if value not in list(options):
        raise ValueError(f"`{name}` must be one of {', '.join(map(repr, options))}, got {value!r}.")
    return value


def instance(name: str, value: Any, kind: type[T]) -> T:
    """An instance of `kind`."""
    if not isinstance(value, kind):
        raise TypeError(f"`{name}` must be a `{kind.__name__}`, got a `{type(value).__name__}`.")
    return value


def seed(value: Any) -> int | None:
    """A seed, or `None`."""
    return None if value is None else integer("seed", value, 0, 2**31 - 1)


def saved_format(subject: type | str, version: Any, newest: int) -> None:
    """Refuse what a later release has saved. `subject` is its class, or a word for it."""
    if not isinstance(subject, str):
        subject = f"This `{subject.__name__}`"
    if type(version) not in (int, float) or not version >= 1 or version % 1:
        raise ValueError(f"{subject} is damaged: the version of its format is {version!r}.")
    if version > newest:
        raise ValueError(
            f"{subject} was saved in format {int(version)}, and this release reads up to format "
            f"{newest}. Upgrade e2ecomms."
        )
