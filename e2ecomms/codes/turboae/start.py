"""A start for a convolutional encoder that is far from linear."""

import numpy as np
import tensorflow as tf

from ...core.bits import label_bits
from .blocks import PlainBlock

_GAIN = 3  # With the authors' small weights, ELU hardly bends and all features are nearly linear.
_RIDGE = 0.1
_WEIGHT_AT_THE_ENDS = 0.2


def fit_to_random_table(block: PlainBlock, window: int, generator: np.random.Generator) -> None:
    """Make a new `block` send about ±1, at random for each pattern of `window` bits.

    The hidden layers stay random, and the last is found by regularised least squares.
    """
    table = generator.permutation(np.resize([-1.0, 1.0], 2**window))
    bits = label_bits(window).astype(int)
    padded = np.pad(bits, [(0,), (window // 2,)])
    windows = np.lib.stride_tricks.sliding_window_view(padded, window, axis=-1)
    wanted = table[windows @ 2 ** np.arange(window)[::-1]]

    x = tf.constant(2 * bits[..., None] - 1, block.dtype)
    for layer in block.hidden:
        layer.kernel.assign(_GAIN * layer.kernel)
        x = tf.nn.elu(layer(x))
    # In these short blocks only the middle sees no padding.
    weight = np.where(np.arange(window) == window // 2, 1, _WEIGHT_AT_THE_ENDS)
    features = np.pad(x.numpy(), [(0,), (0,), (1,)], constant_values=1)[..., 1:] * weight[:, None]
    features = features.reshape(wanted.size, -1)
    gram = features.T @ features + _RIDGE * np.eye(features.shape[1])
    found = np.linalg.solve(gram, features.T @ (wanted * weight).ravel())
    block.last.kernel.assign(found[:-1].reshape(1, -1, 1))
    block.last.bias.assign(found[-1:])
