"""The preamble, and frame and carrier frequency synchronisation on it."""

import math

import numpy as np
import tensorflow as tf

from ...core.layer import register
from ...core.routing import run_as_declared
from ...core.side_values import SideValues
from ...core.tensors import as_rows, energy, from_rows, phasor, require, shape_of, split_last
from ...core.types import WithSideValues
from .frame import FrameLayer


@register
class PreambleInserter(FrameLayer):
    r"""Put the frame's preamble :math:`p` before the samples.

    .. math:: s = (p, x)

    Args:
        frame: An `OFDMFrame`.

    Call arguments:
        x: Time samples, `[..., n]`.

    Returns:
        Complex `[..., preamble_symbols * fft_size + n]`.

    Example:
        >>> e2e.PreambleInserter()(tf.zeros([10, 72], tf.complex64)).shape
        TensorShape([10, 328])
    """

    def call(self, x: tf.Tensor) -> tf.Tensor:
        x, preamble = self._samples("x", x), self._constant(self.frame.preamble)
        return tf.concat([tf.broadcast_to(preamble, [*shape_of(x)[:-1], *preamble.shape]), x], -1)


@register
class Synchronizer(FrameLayer):
    r"""Detect the preamble, correct the carrier frequency offset, and cut out the OFDM symbols.

    .. math:: \hat d = \arg\max_d \Big| \sum_i c_{i+1}(d) \, c_i^*(d) \Big|

    :math:`c_i(d)` correlates piece :math:`i` of the preamble with the samples at delay :math:`d`.
    The pieces are a quarter of an FFT long, so that an offset hardly weakens them. The phase of the
    sum gives offsets up to about 1.5 subcarrier spacings, and the phase between the halves of the
    preamble refines them. The FFT window begins 3/8 of a cyclic prefix early, to leave room for
    paths that come before the strongest.

    Args:
        frame: An `OFDMFrame`.

    Call arguments:
        y: Time samples `[..., n]`, with one whole frame somewhere in each row.

    Returns:
        `(samples, side values)`. The samples, `[..., num_rows * (fft_size + prefix)]`, are for
        `OFDMDemodulator`, and carry the gradient. The side values have the shape `[...]`. They are
        `frame_start` in samples, `frequency_offset` in cycles per sample, and `preamble_match`, the
        squared normalised correlation with the preamble. That is near 0 if a row holds no frame, in
        which case the samples are mere noise.

    Example:
        >>> frame = e2e.OFDMFrame(50)
        >>> sent = e2e.PreambleInserter(frame)(np.zeros(3 * 72))
        >>> samples, found = e2e.Synchronizer(frame)(np.pad(sent, (17, 30)))
        >>> samples.shape, float(found["frame_start"])
        (TensorShape([216]), 17.0)
    """

    optional_side_values = True  # It has acted on them itself.

    @property
    def early_samples(self) -> int:
        """By how much each FFT window is early for the strongest path."""
        return self.frame.prefix * 3 // 8

    def call(self, y: tf.Tensor) -> WithSideValues:
        frame, y = self.frame, self._samples("y", y)
        if not frame.preamble_symbols:
            raise ValueError(
                "`Synchronizer` searches for the preamble, and this frame has none. Give it "
                "`preamble_symbols`, or leave the layer out if the timing is known."
            )
        rows, length, head = as_rows(y), shape_of(y)[-1], len(frame.preamble)
        expectation = f"The last axis of `y` must hold a frame of {frame.num_samples} samples"
        if tf.is_tensor(length):
            require(length >= frame.num_samples, length, expectation)
        elif length < frame.num_samples:
            raise ValueError(f"{expectation}, got {length}.")

        fixed = tf.stop_gradient(rows)
        start, coarse = self._search(fixed, length - frame.num_samples + 1)
        offset, match = self._refine(_cut(fixed, start, head), coarse)
        first = start + head - self.early_samples
        samples = _derotate(_cut(rows, first, frame.num_samples - head), offset)
        found = {"frame_start": start, "frequency_offset": offset, "preamble_match": match}
        return from_rows(samples, y), {
            name: tf.reshape(tf.cast(value, self.compute_dtype), shape_of(y)[:-1])
            for name, value in found.items()
        }

    def call_with_side_values(self, y: tf.Tensor, side: SideValues) -> tf.Tensor:
        for name in ("h", "taps"):
            side.void(
                name,
                "that is the channel before `Synchronizer`, which shifts and rotates the frame. "
                "Estimate it afterwards, with `ChannelEstimator`.",
            )
        return run_as_declared(self, y, side)

    def _search(self, rows: tf.Tensor, delays: int) -> tuple[tf.Tensor, tf.Tensor]:
        """The best of the first `delays` delays in each row, and a coarse frequency offset."""
        size, preamble = self.frame.fft_size // 4, self.frame.preamble
        pieces = preamble[: len(preamble) // size * size].reshape(-1, size)
        places = tf.range(delays + pieces.size - size)[:, None] + tf.range(size)
        windows = tf.gather(rows, places, axis=1)
        every = tf.einsum("bts,is->bit", windows, self._constant(pieces.conj()))
        c = tf.stack([every[:, i, i * size : i * size + delays] for i in range(len(pieces))], 1)
        metric = tf.reduce_sum(c[:, 1:] * tf.math.conj(c[:, :-1]), 1)
        start = tf.argmax(tf.abs(metric), -1, output_type=tf.int32)
        return start, tf.math.angle(_cut(metric, start, 1)[:, 0]) / (2 * math.pi * size)

    def _refine(self, head: tf.Tensor, coarse: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """The frequency offset, and how well the preamble matches, from its received samples."""
        preamble = self.frame.preamble
        half = len(preamble) // 2
        products = _derotate(head, coarse) * self._constant(preamble.conj())
        halves = tf.reduce_sum(split_last(products[:, : 2 * half], half), -1)
        # The halves lie as far apart as their centres of energy do.
        weights = np.abs(preamble[: 2 * half]).reshape(2, half) ** 2
        centres = weights @ np.arange(half) / weights.sum(1)
        apart = float(half + centres[1] - centres[0])
        fine = tf.math.angle(halves[:, 1] * tf.math.conj(halves[:, 0])) / (2 * math.pi * apart)
        explained = energy(tf.reduce_sum(_derotate(products, fine), -1))
        total = tf.reduce_sum(energy(head), -1) * float(np.sum(np.abs(preamble) ** 2))
        return coarse + fine, tf.math.divide_no_nan(explained, total)


def _cut(rows: tf.Tensor, start: tf.Tensor, length: int) -> tf.Tensor:
    return tf.gather(rows, start[:, None] + tf.range(length), batch_dims=1)


def _derotate(rows: tf.Tensor, offset: tf.Tensor) -> tf.Tensor:
    # In float32 the angle would be coarse towards the end of a long frame.
    cycles = tf.cast(offset, tf.float64)[:, None] * np.arange(rows.shape[-1], dtype=float)
    return rows * phasor(tf.cast(-2 * math.pi * (cycles - tf.round(cycles)), offset.dtype))
