"""Gathering by a fixed table, with a gradient that is a gather as well."""

from collections.abc import Callable
from typing import Any

import numpy as np
import tensorflow as tf


def occurrences(values: np.ndarray, size: int, least: int = 1) -> np.ndarray:
    """`[least or more, size]`: where each number below `size` is in `values`, filled up with -1."""
    values = values.ravel()
    order = np.argsort(values, kind="stable")
    rank = np.arange(len(values)) - np.searchsorted(values[order], values[order])
    table = np.full((rank.max(initial=least - 1) + 1, size), -1)
    table[rank, values[order]] = order
    return table


class Selection:
    """The entries `index`, a flat list, of an axis of length `size`; and the transpose of that.

    TensorFlow's own gradient scatters, which XLA is slow to compile and to run on a CPU.
    """

    def __init__(self, index: Any, size: int) -> None:
        self._index = np.ravel(index).astype(np.int32)
        self._sources = occurrences(self._index, size).astype(np.int32)

    def take(self, x: tf.Tensor, axis: int = 0) -> tf.Tensor:
        """`x[index]`."""
        return _linear(self._take, self._spread, x, axis)

    def spread(self, x: tf.Tensor, axis: int = 0) -> tf.Tensor:
        """Entry j is the sum of those `x[i]` for which `index[i]` is j."""
        return _linear(self._spread, self._take, x, axis)

    def _take(self, x: tf.Tensor, axis: int) -> tf.Tensor:
        return tf.gather(x, self._index, axis=axis)

    def _spread(self, x: tf.Tensor, axis: int) -> tf.Tensor:
        if self._sources.min() < 0:
            x = tf.pad(x, [[0, int(i == axis)] for i in range(x.shape.rank)])
        return tf.reduce_sum(tf.gather(x, self._sources % (len(self._index) + 1), axis=axis), axis)


def _linear(function: Callable, transpose: Callable, x: tf.Tensor, axis: int) -> tf.Tensor:
    @tf.custom_gradient
    def apply(x: tf.Tensor) -> tuple[tf.Tensor, Callable]:
        y = function(x, axis)
        return y, lambda upstream: transpose(tf.ensure_shape(upstream, y.shape), axis)

    return apply(x)
