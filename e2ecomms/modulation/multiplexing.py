"""Sharing the bits of each symbol out among several users."""

from collections.abc import Sequence
from typing import Any

import tensorflow as tf

from ..core import branches, checks
from ..core.layer import Brick, register
from ..core.routing import run_as_declared
from ..core.side_values import SideValues
from ..core.tensors import as_real, last_axis, merge_last, shape_of, split_last
from ..core.users import checked_sizes


def multiplex(x: tf.Tensor, m: Sequence[int]) -> tf.Tensor:
    """From user after user to symbol after symbol, `[..., n * sum(m)]`."""
    n = shape_of(x)[-1] // sum(m)
    parts = tf.split(x, [n * own for own in m], -1)
    return merge_last(tf.concat(list(map(split_last, parts, m)), -1))


def demultiplex(x: tf.Tensor, m: Sequence[int]) -> list[tf.Tensor]:
    """From symbol after symbol to each user's entries, `[..., n * m[user]]`."""
    return [merge_last(part) for part in tf.split(split_last(x, sum(m)), list(m), -1)]


def user_sizes(x: tf.Tensor, m: Sequence[int]) -> tuple[int, ...]:
    """Each user's entries in `x`, or 0 if its length is not known."""
    return tuple((x.shape[-1] or 0) // sum(m) * own for own in m)


def checked_user(user: Any, users: int) -> int | None:
    return None if user is None else checks.integer("user", user, 0, users - 1)


@register
class Multiplexer(Brick):
    r"""Put the bits of several users into the labels of one `Mapper`, for a broadcast.

    .. math:: y = (b_{0,0}, b_{1,0}, \dots, \; b_{0,1}, b_{1,1}, \dots)

    :math:`b_{u,k}` are the :math:`m_u` bits of user :math:`u` for symbol :math:`k`. The first user
    gets the first bits of each label, which in Gray QAM are the best protected.

    Args:
        m: The bits of each user in a symbol.

    Call arguments:
        x: The users' bits side by side, `[..., n * sum(m)]`.

    Returns:
        The same bits, symbol after symbol.

    Example:
        >>> e2e.Multiplexer([1, 2])([1, 2, 10, 11, 20, 21]).numpy()
        array([ 1., 10., 11.,  2., 20., 21.], dtype=float32)
    """

    side_values = "move"

    def __init__(self, m: Sequence[int], **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.m = checked_sizes("m", m)

    def call(self, x: tf.Tensor) -> tf.Tensor:
        x = as_real("x", x, self.compute_dtype)
        return self.move_side_value(last_axis("x", x, multiple_of=sum(self.m)))

    def move_side_value(self, value: tf.Tensor) -> tf.Tensor:
        return multiplex(value, self.m)

    def call_with_side_values(self, x: tf.Tensor, side: SideValues) -> tf.Tensor:
        y = run_as_declared(self, x, side)
        branches.check_sizes(side, self, user_sizes(y, self.m))
        side.user_sizes = ()
        return y


@register
class Demultiplexer(Brick):
    r"""Take the LLRs of each user out of those of a `Demapper`: the inverse of `Multiplexer`.

    .. math:: y = (L_{0,0}, L_{0,1}, \dots, \; L_{1,0}, L_{1,1}, \dots)

    Args:
        m: The bits of each user in a symbol.
        user: The only user whose LLRs to keep, from 0.

    Call arguments:
        x: LLRs, symbol after symbol, `[..., n * sum(m)]`.

    Returns:
        The users' LLRs side by side, or those of `user`, `[..., n * m[user]]`.

    Example:
        >>> e2e.Demultiplexer([1, 2], user=1)([1, 10, 11, 2, 20, 21]).numpy()
        array([10., 11., 20., 21.], dtype=float32)
    """

    side_values = "move"

    def __init__(self, m: Sequence[int], user: int | None = None, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.m = checked_sizes("m", m)
        self.user = checked_user(user, len(self.m))

    def call(self, x: tf.Tensor) -> tf.Tensor:
        x = as_real("x", x, self.compute_dtype)
        return self.move_side_value(last_axis("x", x, multiple_of=sum(self.m)))

    def move_side_value(self, value: tf.Tensor) -> tf.Tensor:
        parts = demultiplex(value, self.m)
        return tf.concat(parts, -1) if self.user is None else parts[self.user]

    def call_with_side_values(self, x: tf.Tensor, side: SideValues) -> tf.Tensor:
        y = run_as_declared(self, x, side)
        side.user_sizes = user_sizes(y, self.m) if self.user is None else ()
        return y
