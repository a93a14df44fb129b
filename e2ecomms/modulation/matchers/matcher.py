"""What the distribution matchers have in common, and their inverse as a layer."""

from typing import Any

import numpy as np
import tensorflow as tf

from ...codes.per_codeword import HARD_LLR, resized
from ...core import checks
from ...core.layer import Brick, register
from ...core.tensors import as_bits, as_real, last_axis
from ...core.types import TensorLike
from .intervals import Intervals

LONGEST = 2**20


class Matcher(Brick):
    """The base of `SphereShaper` and `ConstantCompositionMatcher`.

    Attributes:
        k: Bits in a block.
        n: Amplitudes in a block.
        levels: How many amplitudes there are: 1, 3, ..., `2 * levels - 1`.

    Call arguments:
        bits: Zeros and ones, `[..., k]`.

    Returns:
        Amplitudes `[..., n]`.
    """

    k: int
    n: int
    levels: int
    native: bool
    _parts: tuple[Intervals, ...]  # They take their bits, and give their amplitudes, in turn.

    @property
    def probabilities(self) -> np.ndarray:
        """How often each amplitude is sent for uniform bits, on average over a block."""
        raise NotImplementedError

    def call(self, bits: tf.Tensor) -> tf.Tensor:
        bits = last_axis("bits", as_bits("bits", bits, self.compute_dtype), self.k)
        return self._by_parts(bits, [(part.k, part.match) for part in self._parts])

    def inverse(self, amplitudes: TensorLike) -> tf.Tensor:
        """The bits `[..., k]` of amplitudes `[..., n]`: all zeros for a word that is never sent."""
        return tf.nn.relu(self._signs(amplitudes))

    def _signs(self, amplitudes: TensorLike) -> tf.Tensor:
        """±1 for each bit, or zeros."""
        given = last_axis(
            "amplitudes", as_real("amplitudes", amplitudes, self.compute_dtype), self.n
        )
        return self._by_parts(given, [(part.n, part.dematch) for part in self._parts])

    def _by_parts(self, x: tf.Tensor, parts: list[tuple[int, Any]]) -> tf.Tensor:
        pieces = tf.split(x, [length for length, _ in parts], -1)
        found = [run(one, native=self.native) for one, (_, run) in zip(pieces, parts, strict=True)]
        return tf.concat(found, -1)

    def compute_output_shape(self, input_shape: tuple) -> tuple:
        return resized("bits", input_shape, self.k, self.n)


@register
class Dematcher(Brick):
    r"""Undo a matcher, at the end of a receiver.

    .. math:: L = \pm 20 \text{ for the bits } u \text{ with } \operatorname{match}(u) = a,
              \qquad L = 0 \text{ if there are none}

    One wrong amplitude spoils many bits, and most often gives a word that the matcher never sends.
    That is a block error which the receiver knows of: its LLRs are all zero.

    Args:
        matcher: A `SphereShaper` or a `ConstantCompositionMatcher`.

    Call arguments:
        amplitudes: Decisions for 1, 3, 5, ..., of shape `[..., n]`.

    Returns:
        Hard decisions as LLRs, `[..., k]`. They have no gradient.

    Example:
        >>> e2e.Dematcher(e2e.SphereShaper(2, 3, 2))([[1, 3, 1], [3, 3, 3]]).numpy()
        array([[ 20., -20.],
               [  0.,   0.]], dtype=float32)
    """

    def __init__(self, matcher: Matcher, **kwargs: Any) -> None:
        kwargs.setdefault("dtype", checks.instance("matcher", matcher, Matcher).dtype_policy)
        super().__init__(**kwargs)
        self.matcher = matcher
        self.built = True

    def call(self, amplitudes: tf.Tensor) -> tf.Tensor:
        return HARD_LLR * tf.cast(self.matcher._signs(amplitudes), self.compute_dtype)

    def compute_output_shape(self, input_shape: tuple) -> tuple:
        return resized("amplitudes", input_shape, self.matcher.n, self.matcher.k)
