"""What the estimators share: their input, and the side values that they give."""

from typing import Any

import keras
import numpy as np
import tensorflow as tf

from ...core.snr import checked_no, resolve_no
from ...core.tensors import shape_of
from ...core.types import NoiseVariance, TensorLike, WithSideValues
from ...waveforms.ofdm import OFDMFrame, PilotInserter
from ...waveforms.ofdm.pilots import PilotReader


class GridEstimator(PilotReader):
    """Estimates the gains from each transmit antenna, and takes the pilots out of the grid.

    The error of the estimate acts on symbols of unit energy as more noise. It is added to the `no`
    that the layer gives, so every equaliser, detector and demapper allows for it.
    """

    side_values = "move"

    def __init__(
        self,
        frame: OFDMFrame,
        *,
        pilots: PilotInserter | None = None,
        no: NoiseVariance | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(frame, pilots=pilots, **kwargs)
        self.no = checked_no(no)

    def _gains(
        self, y: tf.Tensor, no: tf.Tensor, places: np.ndarray, **more: Any
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """The gains `[..., tx, len(places)]`, and error variances that broadcast to them."""
        raise NotImplementedError

    def call(self, y: tf.Tensor, no: NoiseVariance | None = None) -> WithSideValues:
        return self._on_data(y, no)

    def estimate(
        self, y: TensorLike, no: NoiseVariance | None = None
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """`h` and its error variance on the whole grid, pilots included."""
        return self._on_grid(y, no)

    def move_side_value(self, value: tf.Tensor) -> tf.Tensor:
        return keras.ops.take(value, self.frame.data_places, axis=-1)

    def _on_grid(self, y: Any, no: Any, **more: Any) -> tuple[tf.Tensor, tf.Tensor]:
        places = np.arange(self.frame.num_elements)
        return self._shaped(*self._gains(*self._received(y, no), places, **more))

    def _on_data(self, y: Any, no: Any, **more: Any) -> WithSideValues:
        (y, no), places = self._received(y, no), self.frame.data_places
        h, variance = self._gains(y, no, places, **more)
        data, total = tf.gather(y, places, axis=-1), at(no, places) + tf.reduce_sum(variance, -2)
        h, variance = self._shaped(h, variance)
        return data, {"h": h, "h_variance": variance, "no": tf.broadcast_to(total, shape_of(data))}

    def _received(self, y: Any, no: Any) -> tuple[tf.Tensor, tf.Tensor]:
        """The grid, and a `no` of as many axes."""
        y = self._grid(y)
        no = resolve_no(self, no, y)
        return y, no if no.shape.rank else tf.reshape(no, [1] * y.shape.rank)

    def _shaped(self, h: tf.Tensor, variance: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        variance = tf.broadcast_to(variance, shape_of(h))
        return (h, variance) if self.frame.num_tx else (tf.squeeze(h, -2), tf.squeeze(variance, -2))


def at(no: tf.Tensor, places: np.ndarray) -> tf.Tensor:
    """`no` on these elements of the grid, unless it is the same on all."""
    return no if no.shape[-1] == 1 else tf.gather(no, places, axis=-1)
