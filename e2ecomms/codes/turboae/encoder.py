"""The encoder of TurboAE."""

from collections.abc import Callable
from typing import Any

import numpy as np
import tensorflow as tf
from numpy.typing import ArrayLike

from ...core import checks
from ...core.bits import draw_bits, label_bits
from ...core.layer import Brick, register
from ...core.seeds import fixed_seed
from ...core.tensors import as_bits, as_rows, from_rows, last_axis, merge_last
from ..interleaving import Interleaver
from ..per_codeword import resized
from .blocks import PlainBlock, checked_sizes
from .layout import checked_interleaver, checked_streams
from .start import fit_to_random_table

_MOMENTUM = 0.9
_PROBE_BITS = 2**15
_WIDEST_WINDOW = 13
_CLEAR_OF_THE_ELU = 10.0


@tf.custom_gradient
def _straight_through_sign(x: tf.Tensor) -> tuple[tf.Tensor, Callable]:
    sign = 2 * tf.cast(x >= 0, x.dtype) - 1
    return sign, lambda upstream: upstream * tf.cast(tf.abs(x) <= 1, x.dtype)


@register
class TurboAEEncoder(Brick):
    r"""Encode with a small network for each stream: at rate 1/3, the third on interleaved bits.

    .. math:: b = \left(f_1(u), \; f_2(u), \; f_3(\pi(u))\right), \qquad x = \frac{b - \mu}{\sigma}

    No weight depends on `k`. The defaults are those of Jiang et al.

    Args:
        k: Bits per block. By default the interleaver's length, or 100.
        interleaver: :math:`\pi`, as an `Interleaver` or a permutation. By default the paper's,
            `Interleaver.random(k, seed=0)`.
        binary: Whether to send the sign of :math:`x`. The straight-through estimator gives it
            the gradient 1 where :math:`|x| \le 1`.
        block: `"cnn"` for convolutions with zero padding, `"gru"` for bidirectional GRUs.
        depth: Layers in each network.
        width: Filters or units in each layer.
        kernel_size: The length of the filters, an odd number.
        output_bias: Where the bias of each network's last layer starts, if not near zero. The
            networks end in an ELU, whose flat part traps outputs at high learning rates. A start
            at 4 keeps clear of it. Random tables are lifted by this, or by 10.
        streams: How many networks see the bits in order, and how many the interleaved bits. The
            rate is one over their sum: `(1, 1)` gives 1/2, and `(2, 2)` 1/4. `(3, 0)` is the
            encoder of the paper's CNN autoencoder.
        start: `"default"` for the authors' small random weights. They give a nearly linear
            encoder, from which the gradient takes very long to find parity. With `"tables"` each
            `"cnn"` network starts near a random table of ±1 for the bits in its `window`.
        native: Whether the C++ kernel may run the GRUs.

    Call arguments:
        bits: The message, `[..., k]`.
        training: If true, :math:`\mu` and :math:`\sigma` are the batch's. Otherwise they are
            stored, so a codeword never depends on its batch.

    Returns:
        Real symbols `[..., s k]` of zero mean and unit energy, for s streams. Stream j is
        `x[..., j::s]`, as in `TurboCode`.

    Example:
        >>> x = e2e.TurboAEEncoder(20, binary=True)(np.zeros((4, 20)))
        >>> x.shape, set(np.abs(x).flat) == {1}
        (TensorShape([4, 60]), True)
    """

    _added = ("streams", "start")

    def __init__(
        self,
        k: int | None = None,
        *,
        interleaver: Interleaver | ArrayLike | None = None,
        binary: bool = False,
        block: str = "cnn",
        depth: int = 2,
        width: int = 100,
        kernel_size: int = 5,
        output_bias: float | None = None,
        streams: tuple[int, int] = (2, 1),
        start: str = "default",
        native: bool = True,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.interleaver = checked_interleaver(k, interleaver, self.dtype)
        self.k = self.interleaver.n
        self.binary = checks.flag("binary", binary)
        self.block = checks.choice("block", block, ("cnn", "gru"))
        self.depth, self.width, self.kernel_size = sizes = checked_sizes(depth, width, kernel_size)
        self.native = checks.flag("native", native)
        self.streams = checked_streams(streams)
        self.branches = [
            PlainBlock(block, 1, 1, sizes, native, dtype=self.dtype) for _ in range(sum(streams))
        ]
        self.start = checks.choice("start", start, ("default", "tables"))
        self.output_bias = output_bias
        if output_bias is not None:
            self.output_bias = checks.number("output_bias", output_bias)
        with tf.init_scope():
            self._set_first_weights()
        self.statistics = self.add_weight(
            (2,), "ones", trainable=False, aggregation="mean", name="statistics"
        )
        self.built = True
        self.freeze_statistics()

    def _set_first_weights(self) -> None:
        for branch in self.branches:
            if self.start == "tables":
                generator = np.random.default_rng(fixed_seed(None))
                fit_to_random_table(branch, self._window_for_tables(), generator)
                lift = _CLEAR_OF_THE_ELU if self.output_bias is None else self.output_bias
                branch.last.bias.assign_add([lift])
            elif self.output_bias is not None:
                branch.last.bias.assign([self.output_bias])

    def _window_for_tables(self) -> int:
        if (window := self.window) > _WIDEST_WINDOW:
            raise ValueError(
                f"`window` must be at most {_WIDEST_WINDOW} for tables, got {window}. "
                "Lower `depth` or `kernel_size`."
            )
        return window

    @property
    def window(self) -> int:
        """On how many neighbouring bits a symbol of a `"cnn"` encoder depends."""
        if self.block != "cnn":
            raise ValueError(f"Only `block='cnn'` has a window of bits, got {self.block!r}.")
        return self.depth * (self.kernel_size - 1) + 1

    def freeze_statistics(self) -> None:
        """Measure and store the mean and deviation for the present weights, on fixed random bits.

        `TurboAE.fit` does this at its start and after each epoch. Other training keeps a moving
        average.
        """
        with tf.init_scope():
            bits = draw_bits(-(-_PROBE_BITS // self.k), self.k, tf.constant([0, 0]))
            bits = tf.cast(bits, self.compute_dtype)
            self.statistics.assign(_statistics(self._streams(bits, self.interleaver(bits))))

    def tables(self, training: bool | None = None) -> tf.Tensor:
        """All that a `"cnn"` encoder can send, as `[k, 2**window, streams]`.

        Entry `[t, w]` is for the bits `w` centred on position `t`, the first most significant, and
        in interleaved order for such a stream. Bits beyond the block's ends make no difference.
        """
        window = self._window_for_tables()
        # Among all blocks of this period, each position meets each pattern once.
        patterns, places = label_bits(window).astype(int), np.arange(self.k)
        bits = tf.constant(patterns[:, places % window], self.compute_dtype)
        x = tf.transpose(self._constrained(self._streams(bits, bits), training), [1, 0, 2])
        within_period = (places[:, None] - window // 2 + np.arange(window)) % window
        return tf.gather(x, 2 ** (window - 1 - within_period) @ patterns.T, batch_dims=1)

    def call(self, bits: tf.Tensor, training: bool | None = None) -> tf.Tensor:
        bits = last_axis("bits", as_bits("bits", bits, self.compute_dtype), self.k)
        rows = as_rows(bits)
        x = self._constrained(self._streams(rows, self.interleaver(rows)), training)
        return from_rows(merge_last(x), bits)

    def compute_output_shape(self, input_shape: tuple) -> tuple:
        return resized("bits", input_shape, self.k, len(self.branches) * self.k)

    def _streams(self, bits: tf.Tensor, shuffled: tf.Tensor) -> tf.Tensor:
        seen = [bits] * self.streams[0] + [shuffled] * self.streams[1]
        inputs = zip(self.branches, seen, strict=True)
        return tf.nn.elu(tf.concat([branch(2 * u[..., None] - 1) for branch, u in inputs], -1))

    def _constrained(self, streams: tf.Tensor, training: Any) -> tf.Tensor:
        statistics = tf.convert_to_tensor(self.statistics)
        if training and self.trainable:
            stored, statistics = statistics, _statistics(streams)
            self.statistics.assign(_MOMENTUM * stored + (1 - _MOMENTUM) * statistics)
        x = (streams - statistics[0]) / statistics[1]
        return _straight_through_sign(x) if self.binary else x


def _statistics(streams: tf.Tensor) -> tf.Tensor:
    mean, variance = tf.nn.moments(streams, [0, 1, 2])
    return tf.stack([mean, tf.sqrt(variance + 1e-12)])
