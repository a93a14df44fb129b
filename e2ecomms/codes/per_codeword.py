"""Running an encoder or a decoder on each codeword of a batch, with one codeword to a row."""

from collections.abc import Callable
from typing import Any

import numpy as np
import tensorflow as tf

from ..core.native import Kernel, accelerate, call_numpy, threads
from ..core.tensors import as_rows, from_rows
from ..core.tiles import Tiled
from .gather import Gather

# Keep these three in step with `per_codeword.h`.
LLR_LIMIT = 1e9
IMPOSSIBLE = -1e30  # The logarithm of zero. It is finite, so that differences are never NaN.
HARD_LLR = 20.0  # The magnitude that a decoder with only hard decisions gives them.

# The parameters that the kernel of each `RowSolver` starts with.
ROWS = """const float* input, int64_t count, int64_t length, float* result, int64_t width,
    int64_t threads"""

_TILE_FLOATS = 2**19


class RowSolver:
    """A map from `[..., n]` to `[..., width]`, as a TensorFlow definition and as a kernel.

    Args:
        kernel: The C++ file.
        entry: Its function, which takes `ROWS` and then `kernel_arguments`.
        width: The length of a result.
        floats_per_row: About how much memory the definition needs, which sets its tiles' size.
    """

    differentiable = False
    # The arrays of the inputs and the result's gradient, to the inputs' gradients. Without it they
    # come from the definition.
    kernel_gradient: Callable[..., list[np.ndarray]] | None = None

    def __init__(self, kernel: Kernel, entry: str, width: int, floats_per_row: int) -> None:
        self._kernel, self._entry, self._width = kernel, entry, width
        tile = int(np.clip(_TILE_FLOATS // floats_per_row, 16, 256))
        self._tiled = Tiled(lambda rows, shared: self.definition(*rows, *shared), tile)

    # `[rows, n]`, and any tensors that the rows share, to `[rows, width]`.
    definition: Callable[..., tf.Tensor]
    # Given the shared tensors as arrays, what else the kernel takes.
    kernel_arguments: Callable[..., tuple[Any, ...]]

    @tf.autograph.experimental.do_not_convert
    def __call__(self, x: tf.Tensor, *shared: tf.Tensor, native: bool) -> tf.Tensor:
        rows = as_rows(x if self.differentiable else tf.stop_gradient(x))
        spec = tf.TensorSpec([rows.shape[0], self._width], x.dtype)
        if not (native and self._kernel.serves(x.dtype)):
            (result,) = self._run_definition(rows, *shared)
        elif self.differentiable:
            (result,) = accelerate(
                self._run_kernel,
                self._run_definition,
                [rows, *shared],
                [spec],
                self.kernel_gradient,
            )
        else:
            (result,) = call_numpy(self._run_kernel, [rows, *shared], [spec])
        result = from_rows(tf.ensure_shape(result, spec.shape), x)
        return result if self.differentiable else tf.stop_gradient(result)

    def _run_definition(self, rows: tf.Tensor, *shared: tf.Tensor) -> list[tf.Tensor]:
        return [self._tiled([rows], shared)]

    def _run_kernel(self, rows: np.ndarray, *shared: np.ndarray) -> list[np.ndarray]:
        result = np.empty((len(rows), self._width), np.float32)
        arguments = self.kernel_arguments(*shared)
        self._kernel(self._entry, rows, *rows.shape, result, self._width, threads(), *arguments)
        return [result]


def indices(values: Any) -> np.ndarray:
    """Integers as a kernel takes them."""
    return np.ascontiguousarray(values, np.int32)


def limited(llr: tf.Tensor, limit: float = LLR_LIMIT) -> tf.Tensor:
    return tf.where(tf.abs(llr) <= limit, llr, tf.stop_gradient(limit * tf.sign(llr)))


def into_slots(rows: tf.Tensor, slots: np.ndarray, size: int) -> tf.Tensor:
    """`[rows, n]` to `[size, rows]`. A slot gets the sum of what is sent to it, or else zero."""
    return Gather(slots, size).scatter_add(tf.transpose(rows))


def from_slots(x: tf.Tensor, picks: np.ndarray) -> tf.Tensor:
    """`[..., rows]` to `[rows, picks]`, which index the other axes, flattened."""
    size = x.shape[:-1].num_elements()
    return tf.transpose(Gather(picks, size).take(tf.reshape(x, [size, -1])))


def hard_llrs(bits: tf.Tensor, dtype: Any) -> tf.Tensor:
    return HARD_LLR * (2 * tf.cast(bits, dtype) - 1)


def resized(name: str, shape: tuple, length: int, new_length: int) -> tuple:
    """The output shape of a layer that maps `[..., length]` to `[..., new_length]`."""
    if shape[-1] not in (None, length):
        raise ValueError(
            f"The last axis of `{name}` must have {length} entries, got {shape[-1]} "
            f"(shape {tuple(shape)})."
        )
    return (*shape[:-1], new_length)
