"""Keeping the graph of a link for its next sweep, for as long as nothing in the link changes.

Code of ours or of Keras's depends only on the objects that a link holds, so those are recorded and
compared. A user's code may read anything, such as a global or a file: it is always traced again.
"""

import enum
import functools
import hashlib
import numbers
import os
import types
import weakref
from collections.abc import Callable, Hashable, Iterable
from typing import Any, TypeVar

import keras
import numpy as np
import tensorflow as tf
from scipy import sparse

from ..core import native
from ..core.internals import is_random_state, own_attributes, sublayers

T = TypeVar("T")

_ATTRIBUTE = "_kept_traces"
_PACKAGES = ("e2ecomms", "keras")
# Where the other classes come from that theirs derive from or hold.
_BASES = ("builtins", "abc", "typing", "collections", "numpy", "tensorflow")
_PLAIN = (
    *(type(None), type(...), numbers.Number, np.generic, str, bytes, range, slice, enum.Enum),
    *(os.PathLike, np.dtype, tf.DType, tf.TensorShape, tf.TypeSpec),
)
# What `compile` and `fit` leave on a model, and a sweep does not use.
_TRAINING = (keras.optimizers.Optimizer, keras.losses.Loss, keras.callbacks.Callback)
_CACHED_FUNCTION: Any = type(functools.cache(len))


class _Traces:
    """An attribute of the link, so the two are freed together. Keras takes no notice of it."""

    def __init__(self, state: "State") -> None:
        self.state = state
        self.by_key: dict[Hashable, Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy of the link traces its own."""
        return type(None), ()


def kept_trace(
    link: keras.Model, key: Hashable, trace: Callable[[], T], may_keep: Callable[[T], bool]
) -> T:
    """`trace()`, or what it gave before for this `key` if the link is as it was then."""
    kept = vars(link).pop(_ATTRIBUTE, None)
    if kept is not None and kept.state != state_of(link):
        kept = None
    if kept is not None and key in kept.by_key:
        result = kept.by_key[key]
    else:
        result = trace()
        # Only now, since tracing builds layers and fills their tables.
        if not may_keep(result) or (state := state_of(link)) is None:
            return result
        if kept is None or kept.state != state:
            kept = _Traces(state)
        kept.by_key[key] = result
    vars(link)[_ATTRIBUTE] = kept
    return result


class State:
    """All that a graph may have been built from: values, and objects that must be the same ones."""

    def __init__(self) -> None:
        self.values: list[Any] = []
        self.objects: list[Any] = []  # They are held, since the id of a freed one may come again.

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, State)
            and self.values == other.values
            and list(map(id, self.objects)) == list(map(id, other.objects))
        )

    __hash__ = None  # type: ignore[assignment]


class _Unknown(Exception):
    """There is no telling what an object will do."""


def state_of(layer: keras.layers.Layer) -> State | None:
    """`None` if the layer holds code or objects that are neither ours nor Keras's."""
    state, seen, waiting = State(), set(), [*layer.weights, layer]
    state.values += [os.environ.get(native.SETTING), tf.config.get_visible_devices()]
    state.values += [keras.config.floatx(), tf.config.functions_run_eagerly()]
    state.objects.append(tf.distribute.get_strategy())
    try:
        while waiting:
            value = waiting.pop()
            if isinstance(value, _PLAIN):
                state.values.append((type(value), repr(value)))  # NaN is not equal to itself.
                continue
            state.objects.append(value)
            if id(value) not in seen:
                seen.add(id(value))
                parts = list(_parts(value, state))
                state.values.append(len(parts))
                waiting += parts
    except _Unknown:
        return None
    return state


def _parts(value: Any, state: State) -> Iterable[Any]:
    """The objects that `value` holds. What else there is to know of it goes into `state`."""
    if isinstance(value, type):
        if _is_known(value):  # Even a method or a default may have been assigned.
            state.objects += [v for k, v in vars(value).items() if k != "__slotnames__"]
            return value.__bases__
        return _nothing_if(_package(value.__module__) in _BASES)
    if isinstance(value, types.ModuleType):
        return _nothing_if(_package(value.__name__) in _PACKAGES)
    if isinstance(value, dict | types.MappingProxyType):
        return [type(value), *value.keys(), *value.values()]
    if isinstance(value, list | tuple | set | frozenset):
        return [type(value), *value]
    if isinstance(value, np.ndarray):
        state.values.append(_digest(value))
        return _nothing_if(not value.dtype.hasobject)
    if isinstance(value, tf.Variable | keras.Variable):
        # A graph reads most weights as it runs, but a layer may have made a table from one.
        if not is_random_state(value):  # A sweep sets those itself.
            state.values.append(_digest(np.asarray(value.numpy())))
        return [value.value] if isinstance(value, keras.Variable) else ()
    if isinstance(value, (tf.Tensor, tf.name_scope, *_TRAINING)):
        return ()
    if isinstance(value, keras.layers.Layer):
        own = own_attributes(value)
        own.pop(_ATTRIBUTE, None)
        inherited = value.trainable, value.built, value.dtype_policy.name, value.autocast
        inner = value.layers if isinstance(value, keras.Sequential) else sublayers(value, False)
        return [type(value), *inherited, *inner, *own.keys(), *own.values()]
    if isinstance(value, sparse.csr_array | sparse.csr_matrix):
        return [value.data, value.indices, value.indptr]
    if callable(value) and (parts := _parts_of_function(value)) is not None:
        return parts
    _nothing_if(_is_known(type(value)) and hasattr(value, "__dict__"))
    own = own_attributes(value) if isinstance(value, tf.Module) else vars(value)
    return [type(value), *own.keys(), *own.values()]


def _parts_of_function(value: Any) -> list[Any] | None:
    if isinstance(value, weakref.ref):
        return [value()]
    if isinstance(value, types.MethodType):
        return [value.__self__, value.__func__]
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, _CACHED_FUNCTION):
        return [value.__wrapped__]
    if isinstance(value, tf.types.experimental.PolymorphicFunction):
        return [value.python_function]
    if not isinstance(value, types.FunctionType):
        return None
    # Not `__module__`, which a wrapper copies from what it wraps.
    _nothing_if(_package(value.__globals__.get("__name__", "")) in _PACKAGES)
    cells = [cell for cell in value.__closure__ or () if cell != types.CellType()]
    return [value.__defaults__, *(cell.cell_contents for cell in cells)]


def _package(module: str) -> str:
    return module.partition(".")[0]


def _is_known(kind: type) -> bool:
    return _package(kind.__module__) in _PACKAGES


def _nothing_if(is_known: bool) -> tuple[()]:
    if not is_known:
        raise _Unknown
    return ()


def _digest(array: np.ndarray) -> tuple[Any, ...]:
    return array.shape, array.dtype, hashlib.sha256(array.tobytes()).digest()
