"""The two ends of a simulated link: random bits, and the number of wrong ones in each block."""

from collections.abc import Sequence

import numpy as np
import tensorflow as tf

from ..core.bits import draw_bits
from ..core.metrics import wrong_bits
from ..core.native import Kernel, call_numpy, empty
from ..core.tensors import known_bits

_KERNEL = Kernel(
    __file__,
    "bits_kernel",
    draw_bits="const uint64_t* key, const uint64_t* counter, int64_t rows, int64_t n, float* bits",
    count_errors="""const float* bits, const float* llr, int64_t rows, int64_t n,
        const int64_t* starts, const int64_t* ends, int64_t users, int32_t* errors""",
)


def draw_blocks(blocks: tf.Tensor, num_bits: int, seed: tf.Tensor) -> tf.Tensor:
    """The bits of `draw_bits`, from the kernel if it serves."""
    if not _KERNEL.serves(tf.float32):
        return draw_bits(tf.cast(blocks, tf.int32), num_bits, seed)

    def run(key: np.ndarray, counter: np.ndarray, blocks: np.ndarray) -> list[np.ndarray]:
        bits = empty((int(blocks), num_bits))
        _KERNEL("draw_bits", key, counter, *bits.shape, bits)
        return [bits]

    stream = tf.raw_ops.StatelessRandomGetKeyCounter(seed=seed)
    return known_bits(call_numpy(run, [*stream, blocks], [tf.TensorSpec([None, num_bits])])[0])


def count_errors(bits: tf.Tensor, llr: tf.Tensor, parts: Sequence[slice]) -> tf.Tensor:
    """Float32 `bits` and their `llr`, `[blocks, n]`, to the errors `[blocks, parts]`."""
    if not _KERNEL.serves(llr.dtype):
        wrong = tf.cast(wrong_bits(bits, llr), tf.int32)
        return tf.stack([tf.reduce_sum(wrong[:, part], -1) for part in parts], -1)
    starts = np.array([part.start for part in parts], np.int64)
    ends = np.array([part.stop for part in parts], np.int64)

    def run(bits: np.ndarray, llr: np.ndarray) -> list[np.ndarray]:
        if llr.shape != bits.shape:
            raise ValueError(f"`link` must return LLRs of shape {bits.shape}, got {llr.shape}.")
        errors = empty((len(bits), len(parts)), np.int32)
        _KERNEL("count_errors", bits, llr, *bits.shape, starts, ends, len(parts), errors)
        return [errors]

    return call_numpy(run, [bits, llr], [tf.TensorSpec([None, len(parts)], tf.int32)])[0]
