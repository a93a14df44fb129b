"""The networks inside encoder and decoder, from `[rows, k, inputs]` to `[rows, k, outputs]`."""

from typing import Any

import keras
import tensorflow as tf

from ...core import checks
from ...core.layer import Brick
from ...core.tensors import shape_of
from .gru import BidirectionalGRU

_EMBEDDING = 16


def checked_sizes(depth: Any, width: Any, kernel_size: Any) -> tuple[int, int, int]:
    if checks.integer("kernel_size", kernel_size, high=1023) % 2 == 0:
        raise ValueError(f"`kernel_size` must be odd, got {kernel_size!r}.")
    depth, width = (
        checks.integer("depth", depth, high=256),
        checks.integer("width", width, high=4096),
    )
    return depth, width, int(kernel_size)


class Convolution(Brick):
    """A convolution with zero padding and a bias, which start uniform in ±1/sqrt(fan-in).

    That is how the authors' networks start. A `size` of 1 is a dense layer at each position.
    """

    def __init__(self, inputs: int, outputs: int, size: int = 1, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        limit = (inputs * size) ** -0.5
        self.kernel, self.bias = (
            self.add_weight(shape, keras.initializers.RandomUniform(-limit, limit), name=name)
            for name, shape in [("kernel", (size, inputs, outputs)), ("bias", (outputs,))]
        )
        self.built = True

    def call(self, x: tf.Tensor) -> tf.Tensor:
        if self.kernel.shape[0] == 1:
            return tf.nn.bias_add(tf.tensordot(x, self.kernel[0], 1), self.bias)
        y = tf.nn.conv1d(x, self.kernel, 1, "SAME")
        # On a CPU an empty batch comes back with the input's width.
        return tf.nn.bias_add(tf.reshape(y, [*shape_of(x)[:2], self.bias.shape[0]]), self.bias)


class PlainBlock(Brick):
    """The paper's block: convolutions with ELU or bidirectional GRUs, and then a dense layer."""

    def __init__(
        self,
        block: str,
        inputs: int,
        outputs: int,
        sizes: tuple[int, int, int],
        native: bool,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        depth, width, kernel_size = sizes
        self._is_cnn = block == "cnn"
        widths = [inputs] + [width if self._is_cnn else 2 * width] * depth
        self.hidden = [
            Convolution(size, width, kernel_size, dtype=self.dtype)
            if self._is_cnn
            else BidirectionalGRU(size, width, native, dtype=self.dtype)
            for size in widths[:-1]
        ]
        self.last = Convolution(widths[-1], outputs, dtype=self.dtype)
        self.built = True

    def call(self, x: tf.Tensor) -> tf.Tensor:
        for layer in self.hidden:
            x = tf.nn.elu(layer(x)) if self._is_cnn else layer(x)
        return self.last(x)


class GatedBlock(Brick):
    r"""A decoder's block that can learn parity checks with few weights.

    .. math:: q = p + V \left( A h \odot \tanh(B h) \right)

    :math:`h` is the state of bidirectional GRUs beside their input. That input holds the
    received streams, the prior :math:`p` squashed on two scales, and a small dense layer of these.
    The product lets the two directions' states multiply, as alpha and beta do in BCJR.
    """

    def __init__(
        self,
        streams: int,
        features: int,
        outputs: int,
        sizes: tuple[int, int, int],
        native: bool,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        depth, width, _ = sizes
        self._received = streams
        self.embedding = Convolution(streams + 2 * features, _EMBEDDING, dtype=self.dtype)
        given = streams + 2 * features + _EMBEDDING
        self.hidden = [
            BidirectionalGRU(size, width, native, dtype=self.dtype)
            for size in [given] + [2 * width] * (depth - 1)
        ]
        self.values = Convolution(given + 2 * width, width, dtype=self.dtype)
        self.gates = Convolution(given + 2 * width, width, dtype=self.dtype)
        self.last = Convolution(width, outputs, dtype=self.dtype)
        self.built = True

    def call(self, x: tf.Tensor) -> tf.Tensor:
        y, prior = x[..., : self._received], x[..., self._received :]
        x = tf.concat([y, tf.tanh(prior / 2), 2 * tf.tanh(prior / 8)], -1)
        states = x = tf.concat([x, tf.tanh(self.embedding(x))], -1)
        for layer in self.hidden:
            states = layer(states)
        h = tf.concat([states, x], -1)
        # LLRs are several times larger than what a fresh layer gives.
        new = 4 * self.last(self.values(h) * tf.tanh(self.gates(h)))
        return prior[..., : new.shape[-1]] + new
