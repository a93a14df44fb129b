"""What the layers of this package have in common. Users' layers need none of it."""

import inspect
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from . import checks
from .files import atomic_path
from .tensors import as_tensor

# The version of what layers and models write into `.keras` files.
CONFIG_FORMAT = 1

register = keras.saving.register_keras_serializable(package="e2ecomms")


def _serialize(value: Any) -> Any:
    if isinstance(value, list):
        return [_serialize(item) for item in value]
    if isinstance(value, tuple):  # JSON would turn a range into a list.
        return {"tuple": _serialize(list(value))}
    if isinstance(value, np.ndarray):
        return value.tolist()
    if hasattr(value, "get_config"):
        # Keras marks an object as shared from the second time that it meets it, and the mark does
        # not reach the copies that it has made of the first. Meeting it twice always marks it.
        keras.saving.serialize_keras_object(value)
    return keras.saving.serialize_keras_object(value)


def _deserialize(value: Any) -> Any:
    if isinstance(value, list):
        return [_deserialize(item) for item in value]
    if isinstance(value, dict) and value.keys() == {"tuple"}:
        return tuple(_deserialize(value["tuple"]))
    return keras.saving.deserialize_keras_object(value) if isinstance(value, dict) else value


class Settings:
    """Saves each argument of `__init__` from the attribute of the same name, with a version."""

    def get_config(self) -> dict[str, Any]:
        config = keras.layers.Layer.get_config(self)
        for name, parameter in inspect.signature(self.__init__).parameters.items():  # type: ignore[misc]
            if parameter.kind is not parameter.VAR_KEYWORD and name not in config:
                config[name] = _serialize(self._setting(name))
        return {**config, "e2ecomms_format": CONFIG_FORMAT}

    def _setting(self, name: str) -> Any:
        """The value to save for the argument `name`."""
        return getattr(self, name)

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Any:
        config = dict(config)
        checks.saved_format(cls, config.pop("e2ecomms_format", CONFIG_FORMAT), CONFIG_FORMAT)
        return cls(**{name: _deserialize(value) for name, value in config.items()})


class Brick(Settings, keras.layers.Layer):
    """A layer that takes Python numbers, lists and arrays as arguments, and casts them itself.

    It computes in float32 or float64. Under a mixed-precision policy it stays in float32, since
    half precision cannot hold LLRs or rare noise.
    """

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**{**kwargs, "autocast": False})
        if self.compute_dtype not in ("float32", "float64"):
            self.dtype_policy = "float32"
        self._allow_non_tensor_positional_args = True
        # Keras would round a Python float to float32, also for a float64 layer.
        self._convert_input_args = False

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return super().__call__(
            *map(_array_as_tensor, args),
            **{name: _array_as_tensor(value, name) for name, value in kwargs.items()},
        )


class System(Brick, keras.Model):
    """A `Brick` that is a whole `keras.Model`."""

    def fit(self, x: Any = None, *args: Any, **kwargs: Any) -> Any:
        if isinstance(x, tf.data.Dataset):
            kwargs.setdefault("shuffle", False)  # Keras would warn that it cannot shuffle.
        return super().fit(x, *args, **kwargs)

    def compile_from_config(self, config: dict[str, Any]) -> None:
        # Keras leaves a loaded model uncompiled if its class has a `compile` of its own.
        self.compile(**keras.saving.deserialize_keras_object(config))
        if self.built and self.optimizer is not None:
            self.optimizer.build(self.trainable_variables)

    def save(self, filepath: Any, overwrite: bool = True, **kwargs: Any) -> None:
        """Write a `.keras` file. If that fails, an earlier file stays as it was."""
        if not overwrite or not str(filepath).endswith(".keras") or "://" in str(filepath):
            super().save(filepath, overwrite=overwrite, **kwargs)
            return
        with atomic_path(filepath) as draft:
            super().save(draft, **kwargs)


def _array_as_tensor(value: Any, name: str = "inputs") -> Any:
    if isinstance(value, np.generic):
        return value.item()
    is_array = isinstance(value, np.ndarray) or (
        isinstance(value, list)
        and not any(isinstance(item, keras.KerasTensor) for item in keras.tree.flatten(value))
    )
    return as_tensor(value, name) if is_array else value
