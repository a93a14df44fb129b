"""Turbo decoding of a learned encoder, by BCJR on its tables."""

from typing import Any

import numpy as np
import tensorflow as tf

from ...core import checks
from ...core.layer import Brick, register
from ...core.snr import checked_no, resolve_no
from ...core.tensors import as_real, from_rows, merge_last, shape_of
from ...core.types import NoiseVariance
from ..convolutional import TrellisDecoder
from ..per_codeword import limited, resized
from .encoder import TurboAEEncoder
from .layout import component_views, for_next_decoder, half_iterations, in_message_order

_EXTRINSIC_LIMIT = 1e6


@register
class TurboAETrellisDecoder(Brick):
    r"""Decode a `TurboAEEncoder` by turbo decoding with two BCJR decoders, and no further weights.

    .. math:: e = \mathrm{BCJR}(y_1, y_2, p) - p, \qquad
              \pi(p^\text{next}) = \mathrm{BCJR}(y_3, \pi(e)) - \pi(e)

    A convolutional encoder's symbols depend on `encoder.window` bits, so each component is a
    trellis of `2**(window - 1)` states. The noise is taken to be Gaussian. The gradient reaches
    the encoder's weights, so it can be trained with no neural decoder. Both ideas are from
    Clausius, Geiselhart and ten Brink (arXiv:2212.10355).

    Args:
        encoder: A `TurboAEEncoder` with `block="cnn"`. `depth=2, kernel_size=3` gives 16 states.
        iterations: How many times each of the two component decoders runs. An encoder with no
            interleaved stream is decoded exactly, in one pass.
        no: The noise variance to use when a call gives none.
        native: Whether the C++ kernel may take the forward pass.

    Call arguments:
        y: Real samples, `[..., s k]` for s streams.
        no: The noise variance: a number, or one value per example or per sample.
        training: Passed to the encoder's power normalisation.

    Returns:
        A-posteriori LLRs, `[..., k]`.

    Example:
        >>> encoder = e2e.TurboAEEncoder(8, width=8, kernel_size=3)
        >>> x = encoder([0, 1, 1, 0, 1, 0, 0, 0])
        >>> (e2e.TurboAETrellisDecoder(encoder)(x, 1e-4) > 0).numpy().astype(int)
        array([0, 1, 1, 0, 1, 0, 0, 0])
    """

    def __init__(
        self,
        encoder: TurboAEEncoder,
        iterations: int = 6,
        *,
        no: NoiseVariance | None = None,
        native: bool = True,
        **kwargs: Any,
    ) -> None:
        super().__init__(**{"dtype": getattr(encoder, "dtype", None), **kwargs})
        self.encoder = checks.instance("encoder", encoder, TurboAEEncoder)
        self.iterations = checks.integer("iterations", iterations, high=256)
        self.no = checked_no(no)
        self.native = checks.flag("native", native)
        with tf.init_scope():
            states = encoder.tables().shape[1] // 2
        next_state = np.arange(2 * states).reshape(states, 2) % states
        self.bcjr = TrellisDecoder(next_state, native=native, dtype=self.dtype)
        self.built = True

    def posterior(
        self, turn: int, view: tf.Tensor, prior: tf.Tensor, no: tf.Tensor, tables: tf.Tensor
    ) -> tf.Tensor:
        """A component's LLRs `[rows, k]`, from its streams and their `no`, `[rows, k, ...]`."""
        in_order = self.encoder.streams[0]
        if turn % 2:  # The first stream's information is already in the prior.
            view, no, tables = view[..., 1:], no[..., 1:], tables[..., in_order:]
        else:
            tables = tables[..., :in_order]
        # A symbol is sent once the last bit of its window has come.
        k, delay = self.encoder.k, self.encoder.window // 2
        late = [[0, 0], [delay, 0], [0, 0]]
        outputs = tf.reshape(
            tf.pad(tables, [[delay, 0], [0, 0], [0, 0]]), [k + delay, -1, 2, tables.shape[-1]]
        )
        y, no = merge_last(tf.pad(view, late)), merge_last(tf.pad(no, late, constant_values=1))
        return self.bcjr(y, no, prior=tf.pad(prior, [[0, 0], [0, delay]]), outputs=outputs)[:, :k]

    def call(
        self, y: tf.Tensor, no: NoiseVariance | None = None, training: bool | None = None
    ) -> tf.Tensor:
        y, interleaver = as_real("y", y, self.compute_dtype), self.encoder.interleaver
        views = component_views(y, interleaver, self.encoder.streams, self.compute_dtype)
        no = tf.broadcast_to(resolve_no(self, no, y), shape_of(y))
        noises = component_views(no, interleaver, self.encoder.streams, self.compute_dtype)
        tables = tf.cast(self.encoder.tables(training), y.dtype)
        prior = tf.zeros_like(views[0][..., 0])
        for turn in range(half_iterations(self.iterations, self.encoder.streams)):
            llr = self.posterior(turn, views[turn % 2], prior, noises[turn % 2], tables)
            prior = for_next_decoder(limited(llr - prior, _EXTRINSIC_LIMIT), interleaver, turn)
        return from_rows(in_message_order(llr, interleaver, turn), y)

    def compute_output_shape(self, y_shape: tuple) -> tuple:
        return resized("y", y_shape, sum(self.encoder.streams) * self.encoder.k, self.encoder.k)
