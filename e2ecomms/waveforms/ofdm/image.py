"""The resource grid as an image, for convolutional networks."""

import math
from typing import Any

import numpy as np
import tensorflow as tf

from ...core import checks
from ...core.layer import register
from ...core.snr import SMALLEST_NO, checked_no, resolve_no
from ...core.tensors import as_real, shape_of
from ...core.types import NoiseVariance
from .frame import FrameLayer, OFDMFrame
from .pilots import PilotInserter, PilotReader


@register
class GridToImage(PilotReader):
    r"""Show the received grid to a `Conv2D`, as an image of OFDM symbols by subcarriers.

    .. math:: I_{t,k,2r} = \operatorname{Re} Y_{r,t,k}, \qquad
              I_{t,k,2r+1} = \operatorname{Im} Y_{r,t,k}

    Args:
        frame: An `OFDMFrame`.
        num_rx: The number of receive antennas, or `None` if `y` has no antenna axis.
        shows_pilots: Whether to add the real and imaginary part of each transmit antenna's known
            symbols, with 0 on the data. A convolution cannot tell otherwise where they are.
        shows_no: Whether to add :math:`\log_{10} N_0` of each receive antenna, last of all.
        pilots: The transmitter's `PilotInserter`, if its pilots are trained.
        no: The noise variance for calls that give none.

    Call arguments:
        y: The grid, `[..., num_rows * subcarriers]`, or `[..., num_rx, num_rows * subcarriers]`.
        no: The noise variance, for `shows_no`.

    Returns:
        Real `[..., num_rows, subcarriers, channels]`.

    Example:
        >>> frame = e2e.OFDMFrame.grid(14, 48, pilot_symbols=[2, 11])
        >>> e2e.GridToImage(frame, num_rx=4, shows_pilots=True)(np.ones((10, 4, 672))).shape
        TensorShape([10, 14, 48, 10])
    """

    def __init__(
        self,
        frame: OFDMFrame | None = None,
        num_rx: int | None = None,
        *,
        shows_pilots: bool = False,
        shows_no: bool = False,
        pilots: PilotInserter | None = None,
        no: NoiseVariance | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(frame, pilots=pilots, **kwargs)
        self.num_rx = None if num_rx is None else checks.integer("num_rx", num_rx)
        self.shows_pilots = checks.flag("shows_pilots", shows_pilots)
        self.shows_no = checks.flag("shows_no", shows_no)
        self.no = checked_no(no)

    def call(self, y: tf.Tensor, no: NoiseVariance | None = None) -> tf.Tensor:
        frame, y = self.frame, self._samples("y", y)
        if self.num_rx is not None:
            y = self._antennas("y", y, self.num_rx, "rx")
        y = self._samples("y", y, length=frame.num_elements)
        leading = shape_of(y)[: -1 if self.num_rx is None else -2]
        shape = [*leading, self.num_rx or 1, frame.num_elements]
        planes = [_real_planes(tf.reshape(y, shape))]
        if self.shows_pilots:
            known = tf.reshape(self._known_symbols(), [-1, frame.num_elements])
            is_data = np.isin(np.arange(frame.num_elements), frame.data_places)
            known = _real_planes(tf.where(is_data, tf.zeros_like(known), known))
            planes.append(tf.broadcast_to(known, [*leading, *known.shape]))
        if self.shows_no:
            level = tf.math.log(tf.maximum(resolve_no(self, no, y), SMALLEST_NO))
            planes.append(tf.reshape(tf.broadcast_to(level / math.log(10), shape_of(y)), shape))
        image = tf.linalg.matrix_transpose(tf.concat(planes, -2))
        return tf.reshape(image, [*leading, frame.num_rows, frame.num_subcarriers, image.shape[-1]])


@register
class ImageToData(FrameLayer):
    r"""Take the data elements out of an image of the grid, such as a network's LLRs.

    .. math:: L_{i c + j} = I_{t_i, k_i, j}, \qquad (t_i, k_i) \text{ data element } i

    With a channel for each bit of a symbol, the result is in the order in which the bits were
    mapped. With two channels, `RealToComplex` makes symbols of it.

    Args:
        frame: An `OFDMFrame`. If it has transmit antennas, each gets its share of the channels,
            and the first has the first ones.

    Call arguments:
        image: Real `[..., num_rows, subcarriers, channels]`.

    Returns:
        `[..., num_data * channels]`, or `[..., tx, num_data * channels / tx]`.

    Example:
        >>> frame = e2e.OFDMFrame.grid(14, 48, pilot_symbols=[2, 11])
        >>> e2e.ImageToData(frame)(np.ones((10, 14, 48, 4))).shape
        TensorShape([10, 2304])
    """

    def call(self, image: tf.Tensor) -> tf.Tensor:
        frame, image = self.frame, as_real("image", image, self.compute_dtype)
        tx, grid = frame.num_tx or 1, [frame.num_rows, frame.num_subcarriers]
        fits = image.shape.rank >= 3 and image.shape[-3:-1].is_compatible_with(grid)
        if not fits or image.shape[-1] is None or image.shape[-1] % tx:
            share = f", with as many channels for each of {tx} antennas" * (tx > 1)
            raise ValueError(
                f"`image` must have shape [..., {grid[0]}, {grid[1]}, channels]{share}, got "
                f'{tuple(image.shape)}. A `Conv2D` keeps the size with `padding="same"`.'
            )
        leading, depth = shape_of(image)[:-3], image.shape[-1] // tx
        elements = tf.reshape(image, [-1, frame.num_elements, tx, depth])
        data = tf.transpose(tf.gather(elements, frame.data_places, axis=1), [0, 2, 1, 3])
        return tf.reshape(data, [*leading, *frame.is_pilot.shape[:-2], frame.num_data * depth])


def _real_planes(x: tf.Tensor) -> tf.Tensor:
    """Complex `[..., a, n]` to real `[..., 2 * a, n]`, as re, im, re, im."""
    *leading, count, n = shape_of(x)
    return tf.reshape(tf.stack([tf.math.real(x), tf.math.imag(x)], -2), [*leading, 2 * count, n])
