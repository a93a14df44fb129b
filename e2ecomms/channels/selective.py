"""What frequency-selective channels share: OFDM's view of their paths, and their side values."""

import math
from typing import Any

import tensorflow as tf

from ..core import checks
from ..core.routing import call_step, taken_by
from ..core.side_values import SideValues
from ..core.tensors import last_axis, shape_of
from ..core.types import WithSideValues
from ..waveforms.ofdm import OFDMFrame
from .impairments.base import Impairment
from .impairments.carrier import rotate


class SelectiveFading(Impairment):
    """Echoes, applied to time samples or to the resource grid of an `OFDMFrame`."""

    side_values = "combine"

    def __init__(
        self,
        *,
        returns_state: bool,
        frame: OFDMFrame | None,
        domain: str,
        seed: int | None,
        native: bool,
        **kwargs: Any,
    ) -> None:
        super().__init__(seed=seed, **kwargs)
        self.returns_state = checks.flag("returns_state", returns_state)
        self.native = checks.flag("native", native)
        self.frame = None if frame is None else checks.instance("frame", frame, OFDMFrame)
        self.domain = checks.choice("domain", domain, ("time", "frequency"))
        if domain == "frequency" and frame is None:
            raise ValueError('`domain="frequency"` needs the `frame` on whose grid to act.')

    def _some_frame(self, frame: OFDMFrame | None = None) -> OFDMFrame:
        return checks.instance("frame", self.frame if frame is None else frame, OFDMFrame)

    def _rows(self, x: tf.Tensor) -> Any:
        """How many OFDM symbols the grid `x` must hold."""
        width = self._some_frame().num_subcarriers
        try:
            last_axis("x", x, multiple_of=width)
        except ValueError as error:
            raise ValueError(
                f'{error} With `domain="frequency"` it is the grid, with no `OFDMModulator`.'
            ) from None
        return shape_of(x)[-1] // width

    def call_with_side_values(self, x: tf.Tensor, side: SideValues) -> tf.Tensor:
        y, given = call_step(self, x, side, taken_by(self, side, x))
        if self.domain == "time":
            side.leave_behind(self, x, y)
        for name in self._combine_paths(given, side):
            if side.is_unused(name):
                side.doubt_for_unknown_gains(name, self)
        # With no frame, an earlier flat `h` and these paths describe the channel together.
        if given and "h" not in given:
            side.give(self, given)
        else:
            side.give_gains(self, given, x)
        return y

    def _combine_paths(self, given: dict[str, Any], side: SideValues) -> tuple[str, ...]:
        """Take an earlier channel's paths into `given`, and name those that remain apart."""
        return ("taps", "path_gains", "path_delays")


def path_responses(delays: tf.Tensor, frame: OFDMFrame, dtype: tf.DType) -> tf.Tensor:
    """Float64 delays `[..., paths]` in samples to their phasors `[..., paths, subcarriers]`."""
    angle = -2 * math.pi / frame.fft_size * delays[..., tf.newaxis] * frame.frequencies
    return rotate(tf.ones([], dtype), angle)


def for_all_antennas(matrices: tf.Tensor) -> tf.Tensor:
    """`[..., a, b]` to `[..., 1, 1, a, b]`."""
    return matrices[..., tf.newaxis, tf.newaxis, :, :]


def without_antennas(y: tf.Tensor, state: dict[str, tf.Tensor]) -> WithSideValues:
    """`y` `[..., 1, n]` and its gains `[..., 1, 1, ...]`, without those axes."""
    axes = [y.shape.rank - 2, y.shape.rank - 1]
    state = {name: x if name == "path_delays" else tf.squeeze(x, axes) for name, x in state.items()}
    return tf.squeeze(y, -2), state
