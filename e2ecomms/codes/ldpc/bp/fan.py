"""Copying rows of a tensor by index, and adding them up by index, with gathers alone."""

import functools
from collections.abc import Callable

import numpy as np
import tensorflow as tf
from tensorflow.compiler.tf2xla.python import xla

from ....core.tracing import in_xla

Linear = Callable[[tf.Tensor], tf.Tensor]


def members_by_degree(owner: np.ndarray, size: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each degree d, the `count` owners that occur d times, and where: `[d, count]`."""
    degrees = np.bincount(owner, minlength=size)
    order, start = np.argsort(owner, kind="stable"), np.cumsum(degrees) - degrees
    groups = [(d, np.flatnonzero(degrees == d)) for d in np.unique(degrees)]
    return [(owners, order[start[owners] + np.arange(d)[:, None]]) for d, owners in groups]


def take(x: tf.Tensor, index: np.ndarray) -> tf.Tensor:
    """`x[index]`, as a slice where that is the same."""
    if index.ndim == 1 and np.array_equal(index, np.arange(len(index))):
        return x[: len(index)]
    return tf.gather(x, index.astype(np.int32))


def _sum_of_rows(x: tf.Tensor, members: np.ndarray) -> tf.Tensor:
    """`x[members].sum(0)`."""
    if not members.size:
        return tf.zeros([members.shape[1], *tf.unstack(tf.shape(x))[1:]], x.dtype)
    if len(members) <= 12:  # XLA makes one loop of these, but they take longer to compile.
        return functools.reduce(tf.add, [take(x, index) for index in members])
    return tf.reduce_sum(take(x, members), 0)


def _with_transpose(forward: Linear, transpose: Linear, x: tf.Tensor) -> tf.Tensor:
    @tf.custom_gradient
    def apply(x: tf.Tensor) -> tuple[tf.Tensor, Linear]:
        return forward(x), lambda upstream: transpose(tf.convert_to_tensor(upstream))

    return apply(x)


class Fan:
    """Row i of a long tensor belongs to row `owner[i]` of one with `size` rows.

    `spread` and `collect` are each other's gradient. TensorFlow's own would be a scatter, which is
    several times slower.
    """

    def __init__(self, owner: np.ndarray, size: int) -> None:
        self._owner = owner
        groups = members_by_degree(owner, size)
        self._members = [members for _, members in groups]
        self._place = np.argsort([i for owners, _ in groups for i in owners])

    def spread(self, x: tf.Tensor) -> tf.Tensor:
        """Give each row of the long tensor the value of its owner."""
        return _with_transpose(self._spread, self._collect, x)

    def collect(self, x: tf.Tensor) -> tf.Tensor:
        """Give each owner the sum of its rows."""
        return _with_transpose(self._collect, self._spread, x)

    def _spread(self, x: tf.Tensor) -> tf.Tensor:
        return take(x, self._owner)

    def _collect(self, x: tf.Tensor) -> tf.Tensor:
        if in_xla():  # It would otherwise work `x` out again inside each gather.
            (x,) = xla.optimization_barrier(x)
        sums = [_sum_of_rows(x, members) for members in self._members]
        return take(tf.concat(sums, 0), self._place) if sums else x
