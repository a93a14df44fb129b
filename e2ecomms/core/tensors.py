"""Turning what a layer is called on into checked tensors, and reshaping their last axis."""

import contextlib
import numbers
import reprlib
from collections.abc import Iterator
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from . import checks
from .tracing import in_xla
from .types import TensorLike

_ONLY_BITS = "`{}` must hold only 0 and 1"
_KNOWN_BITS = "e2ecomms_known_bits"


def complex_dtype(real_dtype: Any) -> tf.DType:
    """complex64 for float32, and complex128 for float64."""
    return tf.complex128 if tf.as_dtype(real_dtype) == tf.float64 else tf.complex64


def as_tensor(value: Any, name: str = "inputs") -> tf.Tensor:
    """A tensor, by way of NumPy so that Python floats keep their precision."""
    if tf.is_tensor(value) or any(map(tf.is_tensor, tf.nest.flatten(value))):
        return tf.convert_to_tensor(value)
    array = checks.array(name, value)
    if array.dtype == object:
        if not all(isinstance(item, numbers.Number) for item in array.flat):
            raise TypeError(f"`{name}` must be an array of numbers, got {reprlib.repr(value)}.")
        array = np.array(array.tolist())
    return tf.convert_to_tensor(array)


def require(holds: tf.Tensor, values: tf.Tensor, expectation: str) -> tf.Tensor:
    """Return `values`, but fail with the first of them for which `holds` is false.

    Known values raise `ValueError`. A graph fails with the same text when it runs. XLA cannot
    raise, so there the check is left out.
    """
    if tf.executing_eagerly():
        require_in_numpy(np.asarray(holds), values, expectation)
        return values
    if in_xla():
        return values
    if (
        tf.convert_to_tensor(holds).shape.rank == 0
    ):  # Nothing to search, and a `tf.cond` is slow to trace.
        tf.raw_ops.Assert(condition=holds, data=[f"{expectation}, got", values])
        return values
    passed = tf.reduce_all(holds)
    tf.cond(
        passed,
        tf.no_op,
        lambda: tf.raw_ops.Assert(
            condition=passed,
            data=[f"{expectation}, got", tf.reshape(values, [-1])[tf.argmin(_flat(holds))]],
        ),
    )
    return values


def require_in_numpy(holds: np.ndarray, values: Any, expectation: str) -> None:
    """`require` for known values, such as those in which a kernel has found a bad one."""
    if not holds.all():
        raise ValueError(f"{expectation}, got {np.asarray(values)[~holds][0]}.") from None


def _flat(mask: tf.Tensor) -> tf.Tensor:
    return tf.cast(tf.reshape(mask, [-1]), tf.int32)


def as_real(name: str, value: Any, dtype: Any) -> tf.Tensor:
    """A real tensor of `dtype`."""
    tensor = as_tensor(value, name)
    if tensor.dtype.is_complex or tensor.dtype == tf.string:
        raise TypeError(f"`{name}` must be real, got dtype {tensor.dtype.name}.")
    return tf.cast(tensor, dtype)


def as_signal(name: str, value: Any, dtype: Any) -> tf.Tensor:
    """A signal in the precision of `dtype`. A complex one stays complex, a real one real."""
    tensor = as_tensor(value, name)
    if tensor.dtype.is_complex:
        return tf.cast(tensor, complex_dtype(dtype))
    return as_real(name, tensor, dtype)


def as_bits(name: str, value: Any, dtype: Any) -> tf.Tensor:
    """Zeros and ones of `dtype`, from floats, integers or booleans."""
    bits = as_real(name, value, dtype)
    if hasattr(bits, _KNOWN_BITS):
        return bits
    return require(tf.equal(bits * bits, bits), bits, _ONLY_BITS.format(name))


def known_bits(bits: tf.Tensor) -> tf.Tensor:
    """Spare `as_bits` the check of a graph's tensor that cannot hold anything else."""
    if tf.is_symbolic_tensor(bits):
        setattr(bits, _KNOWN_BITS, True)
    return bits


@contextlib.contextmanager
def naming_bad_bits(name: str, bits: np.ndarray) -> Iterator[None]:
    """Give the error of `as_bits` if a kernel that checks `bits` itself refuses them."""
    try:
        yield
    except ValueError:
        require_in_numpy((bits == 0) | (bits == 1), bits, _ONLY_BITS.format(name))
        raise


def as_llrs(name: str, value: Any, dtype: Any) -> tf.Tensor:
    """Real LLRs of `dtype`. They may be infinite, but not NaN."""
    llr = as_real(name, value, dtype)
    return require(tf.equal(llr, llr), llr, f"`{name}` must hold no NaN")


def energy(x: tf.Tensor) -> tf.Tensor:
    """|x|², with a finite gradient at zero."""
    if x.dtype.is_complex:
        return tf.square(tf.math.real(x)) + tf.square(tf.math.imag(x))
    return tf.square(x)


def as_complex(x: tf.Tensor) -> tf.Tensor:
    """A complex tensor. The gradient of `tf.cast` would warn."""
    return x if x.dtype.is_complex else tf.complex(x, tf.zeros_like(x))


def phasor(angle: tf.Tensor) -> tf.Tensor:
    """exp(j·angle)."""
    return tf.complex(tf.cos(angle), tf.sin(angle))


def scaled(x: tf.Tensor, gain: tf.Tensor) -> tf.Tensor:
    """A real or complex `x` times a real `gain`."""
    return x * (as_complex(gain) if x.dtype.is_complex else gain)


def shape_of(x: tf.Tensor) -> list[Any]:
    """The shape of `x`: an `int` for each axis whose length is known, else a tensor."""
    return [tf.shape(x)[axis] if size is None else size for axis, size in enumerate(x.shape)]


def last_axis(
    name: str, x: tf.Tensor, length: int | None = None, multiple_of: int = 1
) -> tf.Tensor:
    """Return `x`, whose last axis must have `length` entries, or a multiple of `multiple_of`."""
    if x.shape.rank == 0:
        raise ValueError(f"`{name}` must have shape [..., n], got a scalar.")
    size = shape_of(x)[-1]
    wanted = f"a multiple of {multiple_of}" if length is None else length
    expectation = f"The last axis of `{name}` must have {wanted} entries"
    fits = size % multiple_of == 0 if length is None else size == length
    if tf.is_tensor(size):
        require(fits, size, expectation)
        return x if length is None else tf.ensure_shape(x, [*x.shape[:-1], length])
    if not fits:
        raise ValueError(f"{expectation}, got {size} (shape {tuple(x.shape)}).")
    return x


def split_last(x: tf.Tensor, size: int) -> tf.Tensor:
    """`[..., s * size]` to `[..., s, size]`."""
    *leading, length = shape_of(x)
    return tf.reshape(x, [*leading, length // size, size])


def merge_last(x: tf.Tensor) -> tf.Tensor:
    """`[..., s, size]` to `[..., s * size]`."""
    *leading, count, size = shape_of(x)
    return tf.reshape(x, [*leading, count * size])


def as_rows(x: tf.Tensor) -> tf.Tensor:
    """`[..., n]` to `[rows, n]`."""
    return tf.reshape(x, [-1, shape_of(x)[-1]])


def from_rows(rows: tf.Tensor, like: tf.Tensor) -> tf.Tensor:
    """`[rows, k]` to `[..., k]`, with the leading axes of `like`."""
    return tf.reshape(rows, [*shape_of(like)[:-1], shape_of(rows)[-1]])


def align_left(name: str, value: tf.Tensor, like: tf.Tensor) -> tf.Tensor:
    """Append axes to `value` so that its first axes meet the first axes of `like`."""
    if value.shape.rank == 0:
        return value
    fits = value.shape.rank <= like.shape.rank and all(
        ours in (None, 1) or theirs in (None, ours)
        for ours, theirs in zip(value.shape, like.shape, strict=False)
    )
    if not fits:
        raise ValueError(
            f"`{name}` must be a scalar or match the first axes of the input {tuple(like.shape)}, "
            f"got shape {tuple(value.shape)}."
        )
    return value[(..., *[tf.newaxis] * (like.shape.rank - value.shape.rank))]


def align(value: TensorLike, like: tf.Tensor) -> tf.Tensor:
    """Line `no` or `h` up with a signal from the left, for use in a layer of your own.

    A link gives `no` as a scalar, or with one value per example or per symbol. Broadcasting would
    match `[batch]` with the last axis of the signal, and not with its first.

    Args:
        value: A number, or a tensor whose axes are the first axes of `like`.
        like: The signal.

    Returns:
        `value` in the precision of `like`, with axes of one entry appended so that it broadcasts.
        A real value stays real.

    Example:
        >>> e2e.align([0.1, 0.2], tf.zeros([2, 2])).numpy()
        array([[0.1],
               [0.2]], dtype=float32)
    """
    if isinstance(value, keras.KerasTensor):
        missing = len(like.shape) - len(value.shape) if len(value.shape) else 0
        return value[(..., *[None] * missing)]
    if isinstance(like, keras.KerasTensor):
        spec = tf.TensorSpec(like.shape, like.dtype)
    else:
        spec = tf.TensorSpec.from_tensor(as_tensor(like, "like"))
    precision = spec.dtype.real_dtype if spec.dtype.real_dtype.is_floating else tf.float32
    return align_left("value", as_signal("value", value, precision), spec)
