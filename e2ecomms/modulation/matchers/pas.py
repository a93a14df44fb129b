"""The outer layers of probabilistic amplitude shaping: between data and a systematic code."""

from typing import Any

import numpy as np
import tensorflow as tf
from numpy.typing import ArrayLike

from ...codes.per_codeword import HARD_LLR, resized
from ...core import checks
from ...core.bits import bits_to_labels, label_bits
from ...core.layer import Brick, register
from ...core.tensors import as_bits, as_llrs, last_axis, merge_last
from .matcher import Matcher


@register
class PASEncoder(Brick):
    r"""Make the message of a systematic code for probabilistic amplitude shaping (PAS).

    .. math:: (u, v) \mapsto \big(\operatorname{label}(\operatorname{match}(u)), \; v\big)

    The first `matcher.k` bits become amplitudes, and those become the bits that label them. The
    others pass as they are. `shaped_link` puts this layer before a code, and sees to it that the
    labels reach the mapper whole. Its attributes `k` and `n` count the bits in and out.

    Args:
        matcher: A `SphereShaper` or a `ConstantCompositionMatcher` with 2, 4, 8, ... levels.
        uniform_bits: How many bits pass.
        labels: The label of each amplitude, rising from 1. By default they count up from 0.

    Call arguments:
        bits: Zeros and ones, `[..., matcher.k + uniform_bits]`.

    Returns:
        Bits `[..., matcher.n * log2(matcher.levels) + uniform_bits]`. They have no gradient.

    Example:
        >>> e2e.PASEncoder(e2e.SphereShaper(2, 3, 2), 1)([1, 0, 1]).numpy()
        array([0., 1., 0., 1.], dtype=float32)
    """

    def __init__(
        self,
        matcher: Matcher,
        uniform_bits: int = 0,
        labels: ArrayLike | None = None,
        **kwargs: Any,
    ) -> None:
        kwargs.setdefault("dtype", checks.instance("matcher", matcher, Matcher).dtype_policy)
        super().__init__(**kwargs)
        self.matcher = matcher
        self.uniform_bits = checks.integer("uniform_bits", uniform_bits, 0)
        order = np.arange(matcher.levels)
        given = order if labels is None else checks.array("labels", labels)
        if given.ndim != 1 or not np.array_equal(np.sort(given), order):
            raise ValueError(f"`labels` must hold each of 0 to {order[-1]} once, got {labels!r}.")
        self.labels = given.astype(int)
        self._width()
        self.built = True

    def _width(self) -> int:
        """The bits of a label. The matcher may have been given other levels since it came."""
        levels = self.matcher.levels
        if levels.bit_count() != 1 or levels != len(self.labels):
            raise ValueError(
                f"`matcher` must have a power of two of levels, one for each of the "
                f"{len(self.labels)} `labels`, got {levels}."
            )
        return levels.bit_length() - 1

    @property
    def k(self) -> int:
        return self.matcher.k + self.uniform_bits

    @property
    def n(self) -> int:
        return self.matcher.n * self._width() + self.uniform_bits

    def call(self, bits: tf.Tensor) -> tf.Tensor:
        bits = last_axis("bits", as_bits("bits", bits, self.compute_dtype), self.k)
        levels = tf.cast(self.matcher(bits[..., : self.matcher.k]) / 2, tf.int32)
        table = tf.constant(label_bits(self._width())[self.labels], bits.dtype)
        shaped = merge_last(tf.gather(table, levels))
        return tf.stop_gradient(tf.concat([shaped, bits[..., self.matcher.k :]], -1))

    def compute_output_shape(self, input_shape: tuple) -> tuple:
        return resized("bits", input_shape, self.k, self.n)


@register
class PASDecoder(Brick):
    r"""Undo a `PASEncoder`, after the decoder of the code.

    .. math:: (L_a, L_v) \mapsto \big(\operatorname{dematch}(L_a > 0), \; L_v\big)

    The matcher's bits get LLRs of ±20, or of 0 if the amplitudes are no word that it sends. The
    LLRs of the uniform bits pass as they are.

    Args:
        encoder: The `PASEncoder` to undo.

    Call arguments:
        llr: The LLRs of the code's message, `[..., encoder.n]`.

    Returns:
        LLRs `[..., encoder.k]`. Only those of the uniform bits have a gradient.

    Example:
        >>> encoder = e2e.PASEncoder(e2e.SphereShaper(2, 3, 2), 1)
        >>> e2e.PASDecoder(encoder)([-3.0, 4.0, -1.0, 2.5]).numpy()
        array([ 20. , -20. ,   2.5], dtype=float32)
    """

    def __init__(self, encoder: PASEncoder, **kwargs: Any) -> None:
        kwargs.setdefault("dtype", checks.instance("encoder", encoder, PASEncoder).dtype_policy)
        super().__init__(**kwargs)
        self.encoder = encoder
        self.built = True

    def call(self, llr: tf.Tensor) -> tf.Tensor:
        encoder = self.encoder
        llr = last_axis("llr", as_llrs("llr", llr, self.compute_dtype), encoder.n)
        shaped = encoder.n - encoder.uniform_bits
        labels = bits_to_labels(tf.cast(llr[..., :shaped] > 0, tf.float32), encoder._width())
        amplitudes = tf.gather(tf.constant(2 * np.argsort(encoder.labels) + 1, llr.dtype), labels)
        decided = HARD_LLR * tf.cast(encoder.matcher._signs(amplitudes), llr.dtype)
        return tf.concat([decided, llr[..., shaped:]], -1)

    def compute_output_shape(self, input_shape: tuple) -> tuple:
        return resized("llr", input_shape, self.encoder.n, self.encoder.k)
