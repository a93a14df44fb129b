"""The neural decoder of TurboAE."""

from typing import Any

import tensorflow as tf
from numpy.typing import ArrayLike

from ...core import checks
from ...core.layer import Brick, register
from ...core.tensors import as_tensor, from_rows
from ...core.types import NoiseVariance
from ..interleaving import Interleaver
from ..per_codeword import resized
from .blocks import GatedBlock, PlainBlock, checked_sizes
from .layout import (
    checked_interleaver,
    checked_streams,
    component_views,
    for_next_decoder,
    half_iterations,
    in_message_order,
)


@register
class TurboAEDecoder(Brick):
    r"""Decode with two component networks that exchange extrinsic information, as in a turbo code.

    .. math:: e = g_1(y_1, y_2, p) - p, \qquad
              \pi(p^\text{next}) = g_2(\pi(y_1), y_3, \pi(e)) - \pi(e)

    The prior :math:`p` starts at zero. No weight depends on `k`. The defaults are those of Jiang
    et al.

    Args:
        k: Bits per block. By default the interleaver's length, or 100.
        interleaver: The encoder's, with the same default.
        iterations: How many times each of the two component decoders runs.
        features: The length of each bit's extrinsic vector.
        shared: Whether one pair of networks serves all iterations.
        block: `"cnn"` or `"gru"` as in the paper. `"gated"` is a GRU with a product of two dense
            layers behind it, which a CPU can train in minutes by distillation (`TurboAELesson`).
        depth: Layers in each network.
        width: Filters or units in each layer.
        kernel_size: The length of the filters, an odd number.
        streams: The encoder's. If none is interleaved, :math:`g_1` is the whole decoder, and
            runs once.
        native: Whether the C++ kernel may run the GRUs.

    Call arguments:
        y: Real samples, `[..., s k]` for s streams.
        no: Ignored: like the paper's, the decoder has no knowledge of the noise.

    Returns:
        LLRs `[..., k]`, the first output of the last network.

    Example:
        >>> decoder = e2e.TurboAEDecoder()
        >>> decoder(np.zeros((2, 300))).shape, decoder.count_params()
        (TensorShape([2, 100]), 2453656)
    """

    _added = ("streams",)

    def __init__(
        self,
        k: int | None = None,
        *,
        interleaver: Interleaver | ArrayLike | None = None,
        iterations: int = 6,
        features: int = 5,
        shared: bool = False,
        block: str = "cnn",
        depth: int = 5,
        width: int = 100,
        kernel_size: int = 5,
        streams: tuple[int, int] = (2, 1),
        native: bool = True,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.interleaver = checked_interleaver(k, interleaver, self.dtype)
        self.k = self.interleaver.n
        self.iterations = checks.integer("iterations", iterations, high=256)
        self.features = checks.integer("features", features, high=4096)
        self.shared = checks.flag("shared", shared)
        self.block = checks.choice("block", block, ("cnn", "gru", "gated"))
        self.depth, self.width, self.kernel_size = sizes = checked_sizes(depth, width, kernel_size)
        self.native = checks.flag("native", native)
        self.streams = checked_streams(streams)
        seen, width = (self.streams[0], 1 + self.streams[1]), self.features
        turns = half_iterations(self.iterations, self.streams)
        widths = [width] * min(turns, 2) if shared else [width] * (turns - 1) + [1]
        self.blocks = [
            GatedBlock(seen[turn % 2], width, outputs, sizes, native, dtype=self.dtype)
            if block == "gated"
            else PlainBlock(block, seen[turn % 2] + width, outputs, sizes, native, dtype=self.dtype)
            for turn, outputs in enumerate(widths)
        ]
        self.built = True

    def posterior(self, turn: int, view: tf.Tensor, prior: tf.Tensor) -> tf.Tensor:
        """One network's output from its streams `[rows, k, ...]` and `[rows, k, features]`."""
        return self.blocks[turn % len(self.blocks)](tf.concat([view, prior], -1))

    def call(self, y: tf.Tensor, no: NoiseVariance | None = None) -> tf.Tensor:
        views = component_views(y, self.interleaver, self.streams, self.compute_dtype)
        prior = tf.tile(tf.zeros_like(views[0][..., :1]), [1, 1, self.features])
        last = half_iterations(self.iterations, self.streams) - 1
        for turn in range(last):
            extrinsic = self.posterior(turn, views[turn % 2], prior) - prior
            prior = for_next_decoder(extrinsic, self.interleaver, turn)
        llr = self.posterior(last, views[last % 2], prior)[..., 0]
        return from_rows(in_message_order(llr, self.interleaver, last), as_tensor(y))

    def compute_output_shape(self, y_shape: tuple) -> tuple:
        return resized("y", y_shape, sum(self.streams) * self.k, self.k)
