"""FIR filters along the last axis."""

from typing import Any

import numpy as np
import tensorflow as tf

from ..core.tensors import shape_of

_SMALLEST_BLOCK = 32


def pad_last(x: tf.Tensor, before: Any, after: Any) -> tf.Tensor:
    """`x` with zeros at both ends of its last axis."""
    return tf.pad(x, [[0, 0]] * (x.shape.rank - 1) + [[before, after]])


def filter_bank(x: tf.Tensor, taps: tf.Tensor, before: int, after: int) -> tf.Tensor:
    """Convolve `x`, padded with zeros, with each column of the real `taps` `[span, filters]`.

    `[..., n]` gives `[..., before + n + after - span + 1, filters]`: the outputs for which all
    taps lie on the padded signal. Blocks of it are multiplied by a Toeplitz matrix, since
    TensorFlow's convolutions are made for many channels and this has one.
    """
    if x.dtype.is_complex:
        parts = tf.math.real(x), tf.math.imag(x)
        return tf.complex(*(filter_bank(part, taps, before, after) for part in parts))
    span, filters = taps.shape
    *leading, size = shape_of(x)
    length, block = before + size + after - span + 1, max(span - 1, _SMALLEST_BLOCK)
    count = (length + block - 1) // block
    padded = pad_last(x, before, (count + 1) * block - before - size)
    blocks = tf.reshape(padded, [*leading, count + 1, block])
    pairs = tf.reshape(tf.concat([blocks[..., :-1, :], blocks[..., 1:, :]], -1), [-1, 2 * block])
    lag = np.arange(block) + span - 1 - np.arange(2 * block)[:, None]
    toeplitz = tf.gather(tf.pad(taps, [[0, 1], [0, 0]]), np.where(lag < 0, span, lag.clip(0, span)))
    y = pairs @ tf.reshape(toeplitz, [2 * block, block * filters])
    return tf.reshape(y, [*leading, count * block, filters])[..., :length, :]
