"""Random bits, and the labels that groups of bits spell."""

import warnings
from typing import Any

import numpy as np
import tensorflow as tf

from . import checks
from .seeds import fixed_seed
from .tensors import as_rows, from_rows, merge_last, split_last


def label_bits(bits_per_label: int) -> np.ndarray:
    """The table `[2**m, m]` whose row i holds the bits of i, most significant first."""
    return (np.arange(2**bits_per_label)[:, None] >> np.arange(bits_per_label)[::-1]) & 1


def bits_to_labels(bits: tf.Tensor, bits_per_label: int) -> tf.Tensor:
    """Float bits `[..., s * m]` to int32 labels `[..., s]`, first bit most significant."""
    weights = tf.constant(2.0 ** np.arange(bits_per_label)[::-1, None], bits.dtype)
    groups = split_last(bits, bits_per_label)
    return tf.cast(from_rows(as_rows(groups) @ weights, groups)[..., 0], tf.int32)


def draw_bits(batch_size: Any, num_bits: int, key: tf.Tensor) -> tf.Tensor:
    """Fair float32 bits `[batch_size, num_bits]` that depend only on `key`, two integers."""
    # One random number gives eight bits through a table: drawing is the slow part.
    octets = tf.random.stateless_uniform([batch_size, -(-num_bits // 8)], key, 0, 256, tf.int32)
    bits = merge_last(tf.gather(tf.constant(label_bits(8), tf.float32), octets))
    return bits[:, :num_bits] if num_bits % 8 else bits


def random_bits(batch_size: int, num_bits: int, seed: int | None = None) -> tf.data.Dataset:
    """An infinite dataset of `(bits, bits)`: fair random bits as both input and target.

    Give `fit` a `steps_per_epoch`, and `evaluate` a number of `steps`. Each pass over the dataset
    draws new bits.

    Args:
        batch_size: Examples per batch.
        num_bits: Bits per example.
        seed: Fixes the sequence of batches. Without it, `keras.utils.set_random_seed` does.

    Example:
        >>> bits, target = next(iter(e2e.random_bits(500, 6)))
        >>> bits.shape
        TensorShape([500, 6])
    """
    batch_size = checks.integer("batch_size", batch_size)
    num_bits = checks.integer("num_bits", num_bits)
    start = fixed_seed(seed)
    # `fit` warns that it cannot shuffle a dataset, and these bits need no shuffling.
    warnings.filterwarnings("ignore", "`shuffle=True` was passed, but will be ignored since")
    passes = tf.Variable(0, dtype=tf.int64, trainable=False)

    def batch(key: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        bits = draw_bits(batch_size, num_bits, key)
        return bits, bits

    def one_pass(_: tf.Tensor) -> tf.data.Dataset:
        stream = (passes.assign_add(1) * 2**32) + start
        return tf.data.Dataset.counter().map(lambda step: batch(tf.stack([stream, step])))

    return tf.data.Dataset.range(1).flat_map(one_pass).repeat()
