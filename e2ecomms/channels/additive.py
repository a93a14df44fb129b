"""Additive noise, and the white Gaussian kind."""

from collections.abc import Sequence
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from ..core import checks
from ..core.gradients import with_gradient
from ..core.layer import Brick, register
from ..core.native import Kernel, as_floats, call_numpy, empty, is_worth_a_call, threads
from ..core.routing import names_taken, run_as_declared
from ..core.seeds import next_key, white_noise
from ..core.side_values import SideValues
from ..core.snr import checked_no, resolve_no
from ..core.tensors import as_signal
from ..core.types import NoiseVariance

_KERNEL = Kernel(
    __file__,
    "noise_kernel",
    add_noise="""const uint64_t* key, const uint64_t* counter, double deviation, const float* x?,
        int64_t count, int64_t parts, int64_t threads, float* y""",
)


def _run_kernel(
    key: np.ndarray, counter: np.ndarray, x: np.ndarray | None, deviation: Any, y: np.ndarray
) -> list[np.ndarray]:
    sent, parts = None if x is None else as_floats(x), y.itemsize // 4
    _KERNEL(
        "add_noise", key, counter, float(deviation), sent, y.size, parts, threads(), as_floats(y)
    )
    return [y]


def _stream(generator: keras.random.SeedGenerator) -> Sequence[tf.Tensor]:
    return tf.raw_ops.StatelessRandomGetKeyCounter(seed=next_key(generator))


def _draw(stream: Sequence[tf.Tensor], like: tf.Tensor) -> tf.Tensor:
    dtype = like.dtype.as_numpy_dtype

    def run(key: np.ndarray, counter: np.ndarray, shape: np.ndarray) -> list[np.ndarray]:
        return _run_kernel(key, counter, None, 1, empty(shape.tolist(), dtype))

    return call_numpy(run, [*stream, tf.shape(like)], [tf.TensorSpec(like.shape, like.dtype)])[0]


def native_white_noise(like: tf.Tensor, generator: keras.random.SeedGenerator) -> tf.Tensor:
    """The draws of `white_noise`: from the kernel where it serves, and then to within rounding."""
    if is_worth_a_call(like) and _KERNEL.serves(like.dtype.real_dtype):
        return _draw(_stream(generator), like)
    return white_noise(like, generator)


def _add_natively(x: tf.Tensor, deviation: tf.Tensor, stream: Sequence[tf.Tensor]) -> tf.Tensor:
    """`x` plus the draws times one `deviation`, in a single pass."""
    spec = tf.TensorSpec(x.shape, x.dtype)

    def run(
        key: np.ndarray, counter: np.ndarray, x: np.ndarray, by: np.ndarray
    ) -> list[np.ndarray]:
        return _run_kernel(key, counter, x, by, empty(x.shape, x.dtype))

    def backward(inputs: list[tf.Tensor], to_y: tf.Tensor) -> list[tf.Tensor]:
        # A graph draws the noise again only if `no` is trained.
        noise = _draw(stream, inputs[0])
        return [to_y, tf.reduce_sum(tf.math.real(to_y * tf.math.conj(noise)))]

    return with_gradient(
        lambda inputs: call_numpy(run, [*stream, *inputs], [spec])[0], backward, [x, deviation]
    )


class AdditiveNoise(Brick):
    """Adds `sqrt(no)` times the noise that a subclass draws for `no = 1`."""

    side_values = "keep"

    def __init__(
        self, *, no: NoiseVariance | None = None, seed: int | None = None, **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        self.no = checked_no(no)
        self.seed = checks.seed(seed)
        self.seed_generator = keras.random.SeedGenerator(self.seed)

    def _unit_noise(self, like: tf.Tensor) -> tf.Tensor:
        raise NotImplementedError

    def _add(self, x: tf.Tensor, deviation: tf.Tensor) -> tf.Tensor:
        return x + tf.cast(deviation, x.dtype) * self._unit_noise(x)

    def call(self, x: tf.Tensor, no: NoiseVariance | None = None) -> tf.Tensor:
        x = as_signal("x", x, self.compute_dtype)
        return self._add(x, tf.sqrt(resolve_no(self, no, x)))

    def call_with_side_values(self, x: tf.Tensor, side: SideValues) -> tf.Tensor:
        if "no" in side.hidden and self.no is not None:
            side.add_fixed_noise(self.no)
        swept = side.add_swept_noise(self) if "no" in names_taken(self) else {}
        return run_as_declared(self, x, side, **swept)


@register
class AWGN(AdditiveNoise):
    r"""Add white Gaussian noise, in training and in inference alike.

    .. math:: y = x + w, \qquad w \sim \mathcal{CN}(0, N_0)

    A real signal gets variance `no / 2`. In float32 the draws end near 5.6 standard deviations: use
    `dtype="float64"` for uncoded error rates below about 1e-6.

    Args:
        no: The noise variance :math:`N_0` for calls that give none.
        seed: Fixes the sequence of draws; each call still gets new noise.
        native: Whether the C++ kernel may draw the noise. It gives the same draws, to rounding.

    Call arguments:
        x: A real or complex signal of any shape.
        no: The noise variance. A number, or one value per example or per sample.

    Returns:
        `y`, of the shape and kind (real or complex) of `x`.

    Example:
        >>> y = e2e.AWGN(seed=1)(tf.zeros([100_000], tf.complex64), 0.5)
        >>> round(float(np.var(y)), 1)
        0.5
    """

    def __init__(
        self,
        *,
        no: NoiseVariance | None = None,
        seed: int | None = None,
        native: bool = True,
        **kwargs: Any,
    ) -> None:
        super().__init__(no=no, seed=seed, **kwargs)
        self.native = checks.flag("native", native)

    def _unit_noise(self, like: tf.Tensor) -> tf.Tensor:
        return (native_white_noise if self.native else white_noise)(like, self.seed_generator)

    def _add(self, x: tf.Tensor, deviation: tf.Tensor) -> tf.Tensor:
        is_native = self.native and is_worth_a_call(x) and _KERNEL.serves(self.compute_dtype)
        if is_native and deviation.shape.rank == 0:
            return _add_natively(x, deviation, _stream(self.seed_generator))
        return super()._add(x, deviation)
