"""Additive noise, and the white Gaussian kind."""

from typing import Any

import keras
import tensorflow as tf

from ..core import checks
from ..core.layer import Brick, register
from ..core.seeds import white_noise
from ..core.snr import checked_no, resolve_no
from ..core.tensors import as_signal


class AdditiveNoise(Brick):
    """Adds `sqrt(no)` times the noise that a subclass draws for `no = 1`."""

    def __init__(self, *, no: Any = None, seed: int | None = None, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.no = checked_no(no)
        self.seed = checks.seed(seed)
        self.seed_generator = keras.random.SeedGenerator(self.seed)

    def _unit_noise(self, like: tf.Tensor) -> tf.Tensor:
        raise NotImplementedError

    def call(self, x: tf.Tensor, no: Any = None) -> tf.Tensor:
        x = as_signal("x", x, self.compute_dtype)
        deviation = tf.sqrt(resolve_no(self, no, x))
        return x + tf.cast(deviation, x.dtype) * self._unit_noise(x)


@register
class AWGN(AdditiveNoise):
    r"""Add white Gaussian noise, in training and in inference alike.

    .. math:: y = x + w, \qquad w \sim \mathcal{CN}(0, N_0)

    `(x, no)` gives `y`, of the shape and kind of `x`. A real signal gets variance `no / 2`.
    In float32 the draws end near 5.6 standard deviations: use `dtype="float64"` for uncoded
    error rates below about 1e-6.

    Args:
        no: The noise variance :math:`N_0` for calls that give none.
        seed: Fixes the sequence of draws; each call still gets new noise.

    Example:
        >>> y = e2e.AWGN(seed=1)(tf.zeros([100_000], tf.complex64), 0.5)
        >>> round(float(np.var(y)), 1)
        0.5
    """

    def _unit_noise(self, like: tf.Tensor) -> tf.Tensor:
        return white_noise(like, self.seed_generator)
