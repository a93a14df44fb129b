"""Received symbols to LLRs, for Gaussian noise and known points."""

import functools
from typing import Any

import numpy as np
import tensorflow as tf

from ..core import checks
from ..core.layer import Brick, register
from ..core.native import Kernel, accelerate, threads
from ..core.snr import SMALLEST_NO, checked_no, resolve_no
from ..core.tensors import as_llrs, as_signal, last_axis, require, shape_of
from ..core.tiles import Tensors, Tiled
from .constellation import PointSet
from .mapper import checked_constellation
from .marginals import LARGEST_PRIOR, demap

_KERNEL = Kernel(__file__, "demapper_kernel")
_METRICS_PER_TILE = 2**16


def received_parts(y: Any, dtype: Any) -> tuple[tf.Tensor, tf.Tensor]:
    """`y` as a checked tensor `[..., s]`, and as real and imaginary parts `[..., s, 2]`."""
    y = last_axis("y", as_signal("y", y, dtype))
    parts = tf.stack([tf.math.real(y), tf.math.imag(y)], -1)
    return y, require(tf.math.is_finite(parts), parts, "`y` must be finite")


def checked_prior(prior: Any, y: tf.Tensor, m: int) -> tf.Tensor:
    """Prior LLRs for the symbols `y`, finite and of the full shape `[..., s * m]`."""
    *leading, symbols = shape_of(y)
    prior = as_llrs("prior", prior, y.dtype.real_dtype)
    if isinstance(symbols, int):
        prior = last_axis("prior", prior, symbols * m)
    axes = zip(prior.shape[-2::-1], y.shape[-2::-1], strict=False)
    if any(ours not in (None, 1) and theirs not in (None, ours) for ours, theirs in axes):
        raise ValueError(
            f"`prior` must have the leading axes of `y` {tuple(y.shape)}, got shape "
            f"{tuple(prior.shape)}."
        )
    prior = tf.broadcast_to(prior, [*leading, symbols * m])
    return tf.clip_by_value(prior, -LARGEST_PRIOR, LARGEST_PRIOR)


@functools.cache
def _definition(m: int, method: str, has_prior: bool, has_sets: bool) -> Tiled:
    """Shared by all demappers of a kind, so that XLA compiles it once."""

    def on_tile(rows: Tensors, shared: Tensors) -> tf.Tensor:
        points = tf.gather(shared[0], tf.cast(rows[-1], tf.int32) if has_sets else 0)
        prior = rows[2] if has_prior else None
        return demap(rows[0], rows[1], prior, points, method)

    # With many sets, each further tile would hold a gradient for all of them.
    return Tiled(on_tile, max(16, _METRICS_PER_TILE * (64 if has_sets else 1) >> m))


@register
class Demapper(Brick):
    r"""A-posteriori LLRs of the bits of each symbol, in Gaussian noise.

    .. math:: L_j = \log \frac{\sum_{i: b_j(i) = 1} P_i \, e^{-|y - c_i|^2 / N_0}}
                              {\sum_{i: b_j(i) = 0} P_i \, e^{-|y - c_i|^2 / N_0}}

    `(y, no, prior=None)` with `y` of shape `[..., s]` gives LLRs `[..., s * m]`. `prior` holds
    LLRs of that shape, which set :math:`P_i` and are part of the result: subtract them to get
    extrinsic LLRs. The result is finite, also for `no=0`.

    Args:
        constellation: A `Constellation` or a `NeuralConstellation`.
        method: `"app"` is exact. `"maxlog"` keeps the largest term of each sum.
        no: The noise variance :math:`N_0` for calls that give none.
        native: Whether the C++ kernel may take the forward pass.

    Example:
        >>> e2e.Demapper(e2e.Constellation.pam(1))([0.5, -1.0], 2.0).numpy()
        array([-1.,  2.], dtype=float32)
    """

    def __init__(
        self,
        constellation: PointSet,
        method: str = "app",
        *,
        no: Any = None,
        native: bool = True,
        **kwargs: Any,
    ) -> None:
        kwargs.setdefault("dtype", checked_constellation(constellation).dtype_policy)
        super().__init__(**kwargs)
        self.constellation = constellation
        self.m = self.bits_per_symbol = constellation.m
        self.method = checks.choice("method", method, ("app", "maxlog"))
        self.no = checked_no(no)
        self.native = checks.flag("native", native)

    def call(self, y: tf.Tensor, no: Any = None, prior: Any = None) -> tf.Tensor:
        dtype = self.compute_dtype
        y, parts = received_parts(y, dtype)
        no = resolve_no(self, no, y)
        tables, which = self.constellation.tables(no, y)
        tables = tf.pad(tf.cast(tables, dtype), [[0, 0], [0, 0], [0, 2 - tables.shape[-1]]])

        precision = tf.broadcast_to(1 / tf.maximum(no, SMALLEST_NO), tf.shape(y))
        rows = [tf.reshape(parts, [-1, 2]), tf.reshape(precision, [-1])]
        if prior is not None:
            rows.append(tf.reshape(checked_prior(prior, y, self.m), [-1, self.m]))
        if which is not None:
            rows.append(tf.cast(tf.reshape(which, [-1]), dtype))

        definition = _definition(self.m, self.method, prior is not None, which is not None)
        if self.native and which is None and _KERNEL.serves(dtype):
            (llr,) = accelerate(
                self._run_kernel,
                lambda tables, *rows: [definition(rows, [tables])],
                [tables, *rows],
                [tf.TensorSpec([None, self.m])],
            )
        else:
            llr = definition(rows, [tables])
        *leading, symbols = shape_of(y)
        return tf.reshape(llr, [*leading, symbols * self.m])

    def _run_kernel(
        self,
        points: np.ndarray,
        y: np.ndarray,
        precision: np.ndarray,
        prior: np.ndarray | None = None,
    ) -> list[np.ndarray]:
        llr = np.empty((len(y), self.m), np.float32)
        exact = self.method == "app"
        _KERNEL("demap", points, self.m, y, precision, prior, len(y), exact, threads(), llr)
        return [llr]
