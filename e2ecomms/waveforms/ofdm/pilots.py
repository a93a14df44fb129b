"""Pilot symbols in the resource grid."""

from typing import Any

import keras
import numpy as np
import tensorflow as tf

from ...core import checks
from ...core.layer import register
from ...core.tensors import as_signal, complex_dtype, last_axis
from .frame import FrameLayer, OFDMFrame


@register
class PilotInserter(FrameLayer):
    r"""Map data onto the frame's resource grid, between its pilots.

    .. math:: X_{t,k} = \begin{cases} \text{a known symbol} & (t, k) \text{ a pilot} \\
              0 & (t, k) \text{ another antenna's pilot} \\
              \text{the next data symbol} & \text{otherwise} \end{cases}

    Args:
        frame: An `OFDMFrame`.
        trainable_pilots: Whether the pilots are weights. They start as the frame's, and keep their
            mean energy, which is 1 by default. Give this layer to the receiver's as `pilots`.

    Call arguments:
        x: Data symbols, `[..., num_data]`, or `[..., tx, num_data]` if the frame has antennas.

    Returns:
        The resource grid, complex `[..., num_rows * subcarriers]`, with the same leading axes.

    Example:
        >>> e2e.PilotInserter(e2e.OFDMFrame(100))(tf.zeros([10, 100], tf.complex64)).shape
        TensorShape([10, 200])
    """

    _added = _read_only = ("trainable_pilots",)

    def __init__(
        self, frame: OFDMFrame | None = None, *, trainable_pilots: bool = False, **kwargs: Any
    ) -> None:
        super().__init__(frame, **kwargs)
        self.trainable_pilots = checks.flag("trainable_pilots", trainable_pilots)
        if self.trainable_pilots:
            require_pilots(self.frame, "`trainable_pilots=True`")
            start = self.frame.known_symbols[self.frame.is_pilot]
            self.coordinates = self.add_weight(
                shape=(len(start), 2), initializer="zeros", name="coordinates"
            )
            self.coordinates.assign(np.stack([start.real, start.imag], -1))

    def build(self, x_shape: Any = None) -> None:
        """The weights are there from the start, for a receiver that shares them."""

    @property
    def known_symbols(self) -> tf.Tensor:
        """The frame's `known_symbols`, with the pilots as they are now."""
        known, mask = self.frame.known_symbols, self.frame.is_pilot
        if not self.trainable_pilots:
            return self._constant(known)
        weights = tf.cast(tf.convert_to_tensor(self.coordinates), self.compute_dtype)
        total = float(np.sum(np.abs(known[mask]) ** 2))
        weights *= tf.math.rsqrt(tf.maximum(tf.reduce_sum(tf.square(weights)) / total, 1e-20))
        order = np.maximum(np.cumsum(mask).reshape(mask.shape) - 1, 0)
        pilots = tf.gather(tf.complex(weights[:, 0], weights[:, 1]), order)
        return tf.where(mask, pilots, self._constant(known))

    def call(self, x: tf.Tensor) -> tf.Tensor:
        frame, x = self.frame, self._samples("x", x)
        if frame.num_tx is not None:
            x = self._antennas("x", x, frame.num_tx, "tx")
        x = last_axis("x", x, length=frame.num_data)
        known = tf.reshape(self.known_symbols, [*frame.is_pilot.shape[:-2], -1])
        source = np.full(frame.num_elements, -1)
        source[frame.data_places] = np.arange(frame.num_data)
        return tf.where(source >= 0, tf.gather(x, np.maximum(source, 0), axis=-1), known)


@register
class PilotRemover(FrameLayer):
    r"""Take the data out of the resource grid: the inverse of `PilotInserter`.

    .. math:: x_i = Y_{t_i, k_i}, \qquad (t_i, k_i) \text{ data element } i

    `h` and a `no` for each element move with the data. So this layer stands in an estimator's place
    in a receiver with perfect CSI.

    Args:
        frame: An `OFDMFrame`.

    Call arguments:
        y: A real or complex grid, `[..., num_rows * subcarriers]`.

    Returns:
        `[..., num_data]`.

    Example:
        >>> frame = e2e.OFDMFrame.grid(2, 3, pilot_symbols=[0], pilot_step=2)
        >>> e2e.PilotRemover(frame)(np.arange(6.0)).numpy()
        array([1., 3., 4., 5.], dtype=float32)
    """

    side_values = "move"

    def call(self, y: tf.Tensor) -> tf.Tensor:
        y = last_axis("y", as_signal("y", y, self.compute_dtype), self.frame.num_elements)
        return tf.gather(y, self.frame.data_places, axis=-1)

    def move_side_value(self, value: tf.Tensor) -> tf.Tensor:
        return keras.ops.take(value, self.frame.data_places, axis=-1)


class PilotReader(FrameLayer):
    """A receiver's layer that must know the pilots: the frame's, or those of a `PilotInserter`."""

    def __init__(
        self, frame: OFDMFrame | None = None, *, pilots: PilotInserter | None = None, **kwargs: Any
    ) -> None:
        super().__init__(frame, **kwargs)
        if (
            pilots is not None
            and checks.instance("pilots", pilots, PilotInserter).frame != self.frame
        ):
            raise ValueError("`pilots` must be a `PilotInserter` on the same `frame`.")
        self.pilots = pilots

    def build(self, y_shape: Any = None) -> None:
        """There are no weights but the pilots."""

    def _grid(self, y: Any) -> tf.Tensor:
        """The received grid, which has receive antennas if the frame has transmit antennas."""
        y, size = self._samples("y", y), self.frame.num_elements
        fits = y.shape.rank > 1 and y.shape[-2] is not None and y.shape[-1] in (None, size)
        if self.frame.num_tx is not None and not fits:
            raise ValueError(
                f"The frame has transmit antennas, so `{type(self).__name__}` needs `y` as "
                f"[..., rx, {size}], with the antennas before time, got shape {tuple(y.shape)}."
            )
        return last_axis("y", y, size)

    def _known_symbols(self) -> tf.Tensor:
        """`[num_rows, subcarriers]`, or `[tx, num_rows, subcarriers]`."""
        if self.pilots is None:
            return self._constant(self.frame.known_symbols)
        return tf.cast(self.pilots.known_symbols, complex_dtype(self.compute_dtype))


def require_pilots(frame: OFDMFrame, subject: str) -> None:
    """Refuse a frame in which a transmit antenna has no pilots."""
    counts = frame.is_pilot.reshape(-1, frame.num_elements).sum(1)
    if not counts.all():
        whose = f" for transmit antenna {counts.argmin()}" * bool(counts.any())
        raise ValueError(
            f"{subject} needs pilots, and the frame's mask has none{whose}. Give the frame some, "
            "as in `OFDMFrame.grid(..., pilot_symbols=[2, 11])`."
        )
