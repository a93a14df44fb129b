"""Applying a channel matrix to each sample."""

import math

import keras
import numpy as np
import tensorflow as tf

from ..core.gradients import with_gradient
from ..core.native import Kernel, accelerate, as_floats, call_numpy, empty, threads
from ..core.seeds import next_key

_KERNEL = Kernel(
    __file__,
    "matrix_kernel",
    matrix_product="""const float* h, const float* x, int64_t examples, int64_t rx, int64_t tx,
        int64_t n, int64_t threads, float* y""",
    white_product="""const uint64_t* key, const uint64_t* counter, const float* x, int64_t examples,
        int64_t rx, int64_t tx, int64_t n, int64_t threads, float* h, float* y""",
)


def kernel_serves(x: tf.Tensor) -> bool:
    """Whether the kernel can take the signal `x`."""
    return _KERNEL.serves(x.dtype.real_dtype)


def matrix_product(h: tf.Tensor, x: tf.Tensor, native: bool) -> tf.Tensor:
    """`h` `[..., rx, tx, n]` or `[..., rx, tx, 1]` times `x` `[..., tx, n]`."""
    if x.shape[-2] == 1:
        return tf.squeeze(h, -2) * x
    if h.shape[-1] == 1:
        return tf.squeeze(h, -1) @ x
    if not (native and kernel_serves(x)):
        return _definition(h, x)[0]
    y = tf.TensorSpec([*x.shape[:-2], h.shape[-3], x.shape[-1]], x.dtype)
    return accelerate(_run_kernel, _definition, [h, x], [y])[0]


def _definition(h: tf.Tensor, x: tf.Tensor) -> list[tf.Tensor]:
    return [tf.reduce_sum(h * x[..., tf.newaxis, :, :], -2)]


def _run_kernel(h: np.ndarray, x: np.ndarray) -> list[np.ndarray]:
    *leading, rx, tx, n = h.shape
    if x.shape != (*leading, tx, n):
        raise ValueError(f"`h` {h.shape} must fit `x` {x.shape}.")
    y, sizes = empty((*leading, rx, n), x.dtype), (math.prod(leading), rx, tx, n)
    _KERNEL("matrix_product", as_floats(h), as_floats(x), *sizes, threads(), as_floats(y))
    return [y]


def white_product(x: tf.Tensor, rx: int, generator: keras.random.SeedGenerator) -> list[tf.Tensor]:
    """The kernel's `matrix_product` with an `h` that `white_noise` would draw, and that `h`."""
    stream = tf.raw_ops.StatelessRandomGetKeyCounter(seed=next_key(generator))
    shapes = [[*x.shape[:-2], rx, *axes] for axes in (x.shape[-1:], x.shape[-2:])]
    outputs = [tf.TensorSpec(shape, x.dtype) for shape in shapes]

    def run(key: np.ndarray, counter: np.ndarray, x: np.ndarray) -> list[np.ndarray]:
        *leading, tx, n = x.shape
        y, h = empty((*leading, rx, n), x.dtype), empty((*leading, rx, tx, n), x.dtype)
        sizes = math.prod(leading), rx, tx, n, threads()
        _KERNEL("white_product", key, counter, as_floats(x), *sizes, as_floats(h), as_floats(y))
        return [y, h]

    def forward(x: tf.Tensor) -> list[tf.Tensor]:
        return call_numpy(run, [*stream, x], outputs)

    def backward(x: tf.Tensor, upstream: list[tf.Tensor]) -> tf.Tensor:
        h = forward(tf.stop_gradient(x))[1]
        return tf.reduce_sum(tf.math.conj(h) * upstream[0][..., tf.newaxis, :], -3)

    y, h = with_gradient(forward, backward, x)
    return [y, tf.stop_gradient(h)]
