"""Reading what a link or a function is made of, the same way in every process."""

import dis
import functools
import hashlib
import inspect
import numbers
import types
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import keras
import numpy as np
import tensorflow as tf
from scipy import sparse

from ..core.internals import is_random_state, sublayers
from .pickling import is_users_module

# Keras numbers its names anew in each process. The others do not change what a layer computes.
_IGNORED = frozenset({"self", "name", "trainable", "native"})


def fingerprint(link: Any) -> dict[str, str]:
    """A digest of the settings (`"link"`) and of the `"weights"` of a link or a function."""
    reader = _Reader()
    settings = reader.describe([link, _wiring(link)] if isinstance(link, keras.Function) else link)
    weights = [_array(weight.numpy()) for weight in reader.weights]
    return {"link": _digest(repr(settings).encode()), "weights": _digest(repr(weights).encode())}


def random_states(function: Any) -> list[Any]:
    """The states of the random generators that a function refers to, itself or through layers."""
    reader = _Reader()
    reader.describe(function)
    return reader.states


def _wiring(model: keras.Model) -> list[Any]:
    """How a functional model joins its layers, with the operations and constants between them."""
    nodes = _config(model).get("layers", [])
    numbers = {node["name"]: number for number, node in enumerate(nodes)}
    inputs = keras.tree.flatten([node["inbound_nodes"] for node in nodes])
    between = [step for step in model.operations if not isinstance(step, keras.layers.Layer)]
    return [between, [numbers.get(item, item) for item in inputs]]


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def _array(values: Any) -> Any:
    values = np.asarray(values)
    return values.shape, None if values.dtype.hasobject else _digest(values.tobytes())


class _Reader:
    """Turns objects into nested plain values, and collects the variables that it meets."""

    def __init__(self) -> None:
        self.weights: list[Any] = []
        self.states: list[Any] = []
        # The objects are kept, since the id of one that is freed may come again.
        self._seen: dict[int, tuple[int, Any]] = {}

    def describe(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, float) and value.is_integer():
            return int(value)
        if value is None or isinstance(value, numbers.Number | str | bytes):
            return value
        if isinstance(value, list | tuple):
            return [self.describe(item) for item in value]
        if isinstance(value, set | frozenset):
            return sorted(repr(self.describe(item)) for item in value)
        if isinstance(value, Mapping):
            keys = sorted(value.keys() - {"shared_object_id"}, key=str)  # `_seen` shows sharing.
            return [(str(key), self.describe(value[key])) for key in keys]
        if isinstance(value, np.ndarray | tf.Tensor) and not tf.is_symbolic_tensor(value):
            return _array(value)
        if sparse.issparse(value):
            return value.shape, [_array(part.astype(complex)) for part in sparse.find(value)]
        if isinstance(value, type | types.ModuleType | types.BuiltinFunctionType | np.ufunc):
            return value.__name__
        if id(value) in self._seen:
            return "same as", self._seen[id(value)][0]
        self._seen[id(value)] = len(self._seen), value
        return self._describe_object(value)

    def _describe_object(self, value: Any) -> Any:
        if isinstance(value, keras.Variable | tf.Variable):
            (self.states if is_random_state(value) else self.weights).append(value)
            return "variable"
        if isinstance(value, tf.types.experimental.PolymorphicFunction):
            return self.describe(value.python_function)
        if isinstance(value, functools.partial):
            return self.describe([value.func, value.args, value.keywords])
        if isinstance(value, types.MethodType):
            return self.describe([value.__self__, value.__name__])
        if isinstance(value, types.FunctionType):
            return self.describe([value.__code__, value.__defaults__, _outer_values(value)])
        if isinstance(value, types.CodeType):
            return self.describe([value.co_code, value.co_consts, value.co_names])
        if isinstance(value, keras.layers.Layer):
            # Sublayers first: a setting that holds one then only refers to it.
            inner = sublayers(value, recursive=False)
            states = list(filter(is_random_state, value.variables))
            own = [value.compute_dtype, inner, value.weights, states, _settings(value)]
            if is_users_module(type(value).__module__):
                own.append(inspect.unwrap(type(value).call).__code__)
            return type(value).__name__, self.describe(own)
        if isinstance(value, keras.random.SeedGenerator | tf.random.Generator):
            return self.describe(value.state)
        if hasattr(value, "get_config"):
            return type(value).__name__, self.describe(_config(value))
        return type(value).__name__, self.describe(_settings(value))


def _settings(value: Any) -> dict[str, Any]:
    """The arguments of `__init__`, from the attributes of those names or else from the config.

    Defaults are left out, so that a release which adds an argument still reads old checkpoints.
    """
    try:
        parameters = inspect.signature(type(value).__init__).parameters
    except (TypeError, ValueError):
        return {}
    settings, attributes = {}, getattr(value, "__dict__", {})
    for name, parameter in parameters.items():
        if name in _IGNORED or parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL):
            continue
        # Not properties: what they compute may round differently on another machine.
        held = next((key for key in (name, f"_{name}") if key in attributes), None)
        setting = attributes[held] if held else _config(value).get(name, parameter.default)
        is_plain = isinstance(setting, numbers.Number | str | None)
        # Tuples at their default are in stored digests, so only added ones may be left out.
        if name in getattr(value, "_added", ()) and np.array_equal(setting, parameter.default):
            continue
        if not (setting is parameter.default or (is_plain and setting == parameter.default)):
            settings[name] = setting
    return settings


def _config(value: Any) -> dict[str, Any]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return {key: item for key, item in value.get_config().items() if key not in _IGNORED}
        except Exception:  # A link need not be fit for saving.
            return {}


def _outer_values(function: types.FunctionType) -> dict[str, Any]:
    """What a user's function reads from its closure and its module, but does not change."""
    if not is_users_module(function.__module__):
        return {}
    steps = list(_instructions(function.__code__))
    names = {step.argval for step in steps if step.opname == "LOAD_GLOBAL"}
    values = {name: function.__globals__[name] for name in names & function.__globals__.keys()}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        if cell != types.CellType():  # An empty cell has no contents.
            values[name] = cell.cell_contents
    changed = {step.argval for step in steps if step.opname in ("STORE_GLOBAL", "STORE_DEREF")}
    # Lists, dicts and sets are where functions keep their logs and caches.
    return {
        name: value
        for name, value in values.items()
        if name not in changed and not isinstance(value, list | dict | set)
    }


def _instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _instructions(constant)
