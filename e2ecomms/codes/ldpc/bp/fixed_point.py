"""Min-sum in fixed point, as `docs/decoding.md` states it and `fixed_engine.h` repeats it.

LLRs count whole steps. They are held in floats, so that gradients can pass, and all sums and
products fit into the 24 bits of a float32. So nothing depends on the order of operations.
"""

import dataclasses
import math

import tensorflow as tf

from ....core import checks
from . import rules

FRACTION = 128  # Factors are whole multiples of its inverse.
LARGEST_WEIGHT = 4.0
_SMALLEST_STEP = 1e-6


def _straight_through(x: tf.Tensor, rounded: tf.Tensor) -> tf.Tensor:
    """Exactly `rounded`, with the gradient of `x`."""
    return tf.stop_gradient(rounded) + (x - tf.stop_gradient(x))


def _rounded(x: tf.Tensor, low: float, high: float) -> tf.Tensor:
    """Halves go to the even number."""
    x = tf.clip_by_value(x, low, high)
    return _straight_through(x, tf.round(x))


@dataclasses.dataclass(frozen=True)
class FixedPoint:
    """The arithmetic of a fixed-point decoder. It has the methods of `rules.FloatingPoint`.

    Attributes:
        step: The LLR that the number 1 stands for.
        limit: Where channel LLRs, variable-to-check messages and posteriors saturate.
        check_limit: Where check-to-variable messages saturate.
    """

    step: float
    limit: int
    check_limit: int

    def factor(self, scale: float) -> int:
        """`scale` as a multiple of `1 / FRACTION`."""
        return math.floor(scale * FRACTION + 0.5)

    def steps(self, offset: float) -> int:
        return math.floor(min(offset / self.step, self.limit) + 0.5)

    def rounded_weights(self, weights: dict[str, tf.Tensor]) -> dict[str, tf.Tensor]:
        """Offsets in whole steps, and factors as multiples of `1 / FRACTION`."""

        def rounded(name: str, x: tf.Tensor) -> tf.Tensor:
            if name == "offsets":
                return _rounded(x * (1 / self.step), 0, self.limit)
            low, high = (0, 1) if name == "damping" else (-LARGEST_WEIGHT, LARGEST_WEIGHT)
            return _rounded(x * FRACTION, low * FRACTION, high * FRACTION) / FRACTION

        return {name: rounded(name, x) for name, x in weights.items()}

    def from_llrs(self, llr: tf.Tensor) -> tf.Tensor:
        return _rounded(llr * (1 / self.step), -self.limit, self.limit)

    def from_messages(self, llr: tf.Tensor) -> tf.Tensor:
        return _rounded(llr * (1 / self.step), -self.check_limit, self.check_limit)

    def to_llrs(self, x: tf.Tensor) -> tf.Tensor:
        return x * self.step

    def saturated(self, x: tf.Tensor) -> tf.Tensor:
        return tf.clip_by_value(x, -self.limit, self.limit)

    def times(self, x: tf.Tensor, factor: tf.Tensor | float) -> tf.Tensor:
        """Halves are rounded away from zero."""
        x *= factor
        return _straight_through(x, tf.sign(x) * tf.floor(tf.abs(x) + 0.5))

    def min_sum(self, x: tf.Tensor, scale: float, offset: float) -> tf.Tensor:
        message = rules.min_sum(x, 1.0, self.steps(offset), self.limit)
        return self._as_message(self.times(message, self.factor(scale) / FRACTION))

    def weighted(self, message: tf.Tensor, last: tf.Tensor, weights: rules.Weights) -> tf.Tensor:
        if "offsets" in weights:
            message = rules.less_offsets(message, weights["offsets"])
        if "edge_weights" in weights:
            message = self._as_message(self.times(message, weights["edge_weights"]))
        if "damping" in weights:
            message += self.times(last - message, weights["damping"])
        return message

    def absorb(self, v2c: tf.Tensor, c2v: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """Only the part of a message that the posterior has room for is kept.

        The next iteration would otherwise take out more than went in, and turn decided bits over.
        """
        posterior = self.saturated(v2c + c2v)
        return posterior, posterior - v2c

    def _as_message(self, x: tf.Tensor) -> tf.Tensor:
        return tf.clip_by_value(x, -self.check_limit, self.check_limit)


def checked_format(
    message_bits: int | None, check_bits: int | None, llr_step: float | None
) -> tuple[int | None, int | None, float | None]:
    """The arguments of `BPDecoder` of these names."""
    if message_bits is None:
        if (check_bits, llr_step) != (None, None):
            raise ValueError(
                f"`check_bits` and `llr_step` need `message_bits`, got check_bits={check_bits!r} "
                f"and llr_step={llr_step!r} with message_bits=None."
            )
        return None, None, None
    message_bits = checks.integer("message_bits", message_bits, 3, 16)
    if check_bits is not None:
        check_bits = checks.integer("check_bits", check_bits, 2)
        if check_bits >= message_bits:
            raise ValueError(
                f"`check_bits` must be less than `message_bits`, so that a posterior has room for "
                f"a message, got check_bits={check_bits} with message_bits={message_bits}."
            )
    if llr_step is not None:
        llr_step = checks.number("llr_step", llr_step, _SMALLEST_STEP, 1 / _SMALLEST_STEP)
    return message_bits, check_bits, llr_step


def fixed_point(message_bits: int, check_bits: int | None, llr_step: float | None) -> FixedPoint:
    """With the defaults filled in."""
    # Up to 7 bits, messages reach about 8. That leaves an error floor, so most further bits go to
    # the range.
    step = llr_step or 2.0 ** -min(message_bits - 5, message_bits // 3)
    widths = message_bits, check_bits or message_bits - 1
    return FixedPoint(step, *(2 ** (bits - 1) - 1 for bits in widths))
