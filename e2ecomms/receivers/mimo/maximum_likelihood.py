"""Exact MIMO detection, by a sum over every vector of symbols."""

import functools
import math

import numpy as np
import tensorflow as tf

from ...core.tensors import shape_of
from ...core.tiles import Tensors, Tiled
from ...core.tracing import in_export, in_xla
from ...modulation.marginals import REDUCTIONS, bit_llrs, label_priors

MOST_BITS_PER_VECTOR = 16
_METRICS_PER_TILE = 2**16


def _parts(*values: tf.Tensor) -> tf.Tensor:
    return tf.concat([part(x) for x in values for part in (tf.math.real, tf.math.imag)], 1)


@functools.cache
def _search(tx: int, m: int, demapping: str) -> Tiled:
    """Shared by all detectors of a kind, so that XLA compiles it once."""
    labels = np.indices([2**m] * tx).reshape(tx, -1).T
    i, j = np.triu_indices(tx)

    def on_tile(rows: Tensors, shared: Tensors) -> tf.Tensor:
        # -|y - Hx|² = 2 Re(z^H x) - x^H G x + const, which is linear in z and G.
        re, im, log_probabilities = tf.unstack(tf.gather(shared[0], labels), axis=-1)
        x = tf.complex(re, im)
        products = tf.gather(x, i, axis=1) * tf.math.conj(tf.gather(x, j, axis=1))
        factors = _parts(2 * x, -products * np.where(i == j, 1, 2 + 0j))
        metrics = tf.matmul(factors, rows[0], transpose_b=True)
        metrics += tf.reduce_sum(log_probabilities, 1, keepdims=True)
        if len(rows) > 1:
            metrics += label_priors(rows[1])
        return tf.transpose(bit_llrs(metrics, REDUCTIONS[demapping]))

    return Tiled(on_tile, max(32, _METRICS_PER_TILE >> (tx * m)))


def _padded_count(count: tf.Tensor) -> tf.Tensor:
    """The next of 2, 3, 4, 6, 8, 12, ...: XLA compiles for each size, and IDD has many."""
    octave = tf.floor(tf.math.log(tf.cast(tf.maximum(count, 32), tf.float64)) / math.log(2))
    unit = tf.cast(tf.round(2 ** (octave - 1)), tf.int32)
    return -(-count // unit) * unit


def exact_llrs(
    gram: tf.Tensor, matched: tf.Tensor, prior: tf.Tensor | None, table: tf.Tensor, demapping: str
) -> tf.Tensor:
    """A-posteriori LLRs `[vectors, tx * m]`. The other arguments are as for `linear.lmmse`."""
    (count, tx), m = shape_of(matched), table.shape[0].bit_length() - 1
    upper = np.ravel_multi_index(np.triu_indices(tx), (tx, tx))
    rows = [_parts(matched, tf.gather(tf.reshape(gram, [-1, tx * tx]), upper, axis=1))]
    if prior is not None:
        rows.append(tf.reshape(prior, [-1, tx * m]))
    if not (in_xla() or in_export()):
        rows = [tf.pad(x, [[0, _padded_count(count) - count], [0, 0]]) for x in rows]
    return _search(tx, m, demapping)(rows, [table])[:count]
