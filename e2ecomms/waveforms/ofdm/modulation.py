"""Between subcarriers and time samples."""

from typing import Any

import numpy as np
import tensorflow as tf

from ...core import checks
from ...core.layer import register
from ...core.tensors import last_axis, merge_last, split_last
from .frame import FrameLayer, OFDMFrame


def fft_windows(frame: OFDMFrame, x: tf.Tensor, name: str = "x") -> tf.Tensor:
    """Time samples `[..., n]` without their cyclic prefixes: `[..., rows, fft_size]`."""
    period = frame.fft_size + frame.prefix
    if frame.first_prefix is not None:
        extra = frame.first_prefix - frame.prefix
        length = extra + frame.num_rows * period
        x = merge_last(split_last(last_axis(name, x, multiple_of=length), length)[..., extra:])
    return split_last(last_axis(name, x, multiple_of=period), period)[..., frame.prefix :]


@register
class OFDMModulator(FrameLayer):
    r"""Put symbols on subcarriers, and put a cyclic prefix before each OFDM symbol.

    .. math:: s_t = \frac{1}{\sqrt N} \sum_k x_k \, e^{j 2 \pi k t / N},
              \qquad t = -N_\mathrm{prefix}, \dots, N - 1

    The transform is unitary, so `no` is the same on a subcarrier as on a sample.

    Args:
        frame: An `OFDMFrame`. By default 50 of 64 subcarriers, and a cyclic prefix of 8.

    Call arguments:
        x: The resource grid of any number of OFDM symbols (`rows`), `[..., rows * subcarriers]`.
            With a `first_prefix` they must be whole frames.

    Returns:
        Time samples, complex `[..., rows * (fft_size + prefix)]`, and what a `first_prefix` adds.

    Example:
        >>> e2e.OFDMModulator()(tf.ones([10, 3 * 50], tf.complex64)).shape
        TensorShape([10, 216])
    """

    def call(self, x: tf.Tensor) -> tf.Tensor:
        frame = self.frame
        size, prefix, used = frame.fft_size, frame.prefix, frame.frequencies
        unit = len(used) if frame.first_prefix is None else frame.num_elements
        rows = split_last(self._samples("x", x, multiple_of=unit), len(used))
        source = np.full(size, len(used))
        source[used] = np.arange(len(used))
        spectrum = tf.gather(tf.concat([rows, tf.zeros_like(rows[..., :1])], -1), source, axis=-1)
        samples = tf.signal.ifft(spectrum) * size**0.5
        samples = merge_last(tf.concat([samples[..., size - prefix :], samples], -1))
        if frame.first_prefix is None:
            return samples
        frames = split_last(samples, frame.num_rows * (size + prefix))
        extra = frames[..., size + prefix - frame.first_prefix : size]
        return merge_last(tf.concat([extra, frames], -1))


@register
class OFDMDemodulator(FrameLayer):
    r"""Drop each cyclic prefix, and read the subcarriers: the inverse of `OFDMModulator`.

    .. math:: y_k = \frac{1}{\sqrt N} \sum_{t=0}^{N-1} r_t \, e^{-j 2 \pi k t / N}

    Args:
        frame: An `OFDMFrame`. By default 50 of 64 subcarriers, and a cyclic prefix of 8.
        accepts_interference: Says that echoes beyond the prefix are meant. A `Link` warns of them
            otherwise.

    Call arguments:
        y: Time samples of any number of OFDM symbols (`rows`), `[..., rows * (fft_size + prefix)]`.
            With a `first_prefix` they must be whole frames.

    Returns:
        The resource grid, complex `[..., rows * subcarriers]`.

    Example:
        >>> y = e2e.OFDMDemodulator()(e2e.OFDMModulator()(np.arange(50.0)))
        >>> np.allclose(y, np.arange(50), atol=1e-4)
        True
    """

    _added = ("accepts_interference",)

    def __init__(
        self, frame: OFDMFrame | None = None, *, accepts_interference: bool = False, **kwargs: Any
    ) -> None:
        super().__init__(frame, **kwargs)
        self.accepts_interference = checks.flag("accepts_interference", accepts_interference)

    def call(self, y: tf.Tensor) -> tf.Tensor:
        size = self.frame.fft_size
        spectrum = tf.signal.fft(fft_windows(self.frame, self._samples("y", y), "y")) * size**-0.5
        return merge_last(tf.gather(spectrum, self.frame.frequencies % size, axis=-1))
