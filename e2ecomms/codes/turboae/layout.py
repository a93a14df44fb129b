"""What encoder and decoders agree on: the interleaver, and the order of the streams."""

from typing import Any

import numpy as np
import tensorflow as tf

from ...core import checks
from ...core.tensors import as_real, last_axis, require
from ..interleaving import Interleaver

PAPER_K = 100


def checked_interleaver(k: Any, interleaver: Any, dtype: Any) -> Interleaver:
    """The given interleaver, or else the paper's for `k` bits."""
    k = None if k is None else checks.integer("k", k, high=2**24)
    if interleaver is None:
        return Interleaver.random(k or PAPER_K, seed=0, dtype=dtype)
    if not isinstance(interleaver, Interleaver):
        interleaver = Interleaver(interleaver, dtype=dtype)
    if k not in (None, interleaver.n):
        raise ValueError(f"`interleaver` must have k = {k} entries, got {interleaver.n}.")
    return interleaver


def checked_streams(streams: Any) -> tuple[int, int]:
    if np.shape(streams) != (2,):
        raise ValueError(
            "`streams` must be two numbers: of streams on the bits in order, and on the "
            f"interleaved bits, such as (2, 1) for rate 1/3. Got {streams!r}."
        )
    in_order, interleaved = streams
    return checks.integer("streams", in_order, 1, 64), checks.integer("streams", interleaved, 0, 64)


def half_iterations(iterations: int, streams: tuple[int, int]) -> int:
    """With no interleaved stream there is only one component, and nothing to iterate."""
    return 2 * iterations if streams[1] else 1


def component_views(
    y: Any, interleaver: Interleaver, counts: tuple[int, int], dtype: Any
) -> list[tf.Tensor]:
    """`[..., streams * k]` as the two `[rows, k, ...]` that the two component decoders see.

    The first sees the streams on the bits in order. The second sees the others, behind the first
    stream in interleaved order.
    """
    y = last_axis("y", as_real("y", y, dtype), sum(counts) * interleaver.n)
    y = require(tf.math.is_finite(y), y, "`y` must be finite")
    streams = tf.reshape(y, [-1, interleaver.n, sum(counts)])
    shuffled = tf.gather(streams[..., :1], interleaver.permutation, axis=1)
    return [streams[..., : counts[0]], tf.concat([shuffled, streams[..., counts[0] :]], -1)]


def for_next_decoder(x: tf.Tensor, interleaver: Interleaver, turn: int) -> tf.Tensor:
    """`[rows, k, ...]` interleaved or deinterleaved, after the half-iteration `turn`."""
    return tf.gather(x, interleaver.inverse if turn % 2 else interleaver.permutation, axis=1)


def in_message_order(x: tf.Tensor, interleaver: Interleaver, turn: int) -> tf.Tensor:
    """The output `[rows, k, ...]` of the half-iteration `turn`, in the order of the bits."""
    return for_next_decoder(x, interleaver, turn) if turn % 2 else x
