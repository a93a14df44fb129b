"""Received symbols to LLRs, for Gaussian noise and known points."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import tensorflow as tf

from ..core import checks
from ..core.layer import Brick, register
from ..core.native import BadValue, Kernel, accelerate, as_floats, empty, threads
from ..core.snr import SMALLEST_NO, checked_no, resolve_no
from ..core.tensors import as_llrs, as_signal, last_axis, require, require_in_numpy, shape_of
from ..core.tiles import Tensors, Tiled
from ..core.types import NoiseVariance, TensorLike
from .constellation import PointSet
from .mapper import checked_constellation
from .marginals import LARGEST_PRIOR, demap

_INPUTS = """const float* points, const float* log_p?, int64_t m, const float* y, int64_t symbols,
    int64_t parts, const float* precision, int64_t precisions, const float* prior?"""
_KERNEL = Kernel(
    __file__,
    "demapper_kernel",
    demap=f"{_INPUTS}, int64_t exact, int64_t threads, float* llr",
    demap_gradient=f"""{_INPUTS}, const float* to_llr, int64_t shares, int64_t threads,
        float* to_table, float* to_y, float* to_precision, float* to_prior?""",
)
_FINITE = "`y` must be finite"
_METRICS_PER_TILE = 2**16
_MOST_SHARES = 64  # Of the symbols, among which the gradient's threads choose.


@tf.custom_gradient
def _viewed_as_parts(y: tf.Tensor) -> tuple[tf.Tensor, Callable]:
    """Unlike `tf.stack`, this copies nothing. XLA cannot do it."""
    parts = tf.bitcast(y, y.dtype.real_dtype)
    return parts, lambda upstream: tf.complex(*tf.unstack(tf.convert_to_tensor(upstream), 2, -1))


def received_parts(y: Any, dtype: Any, for_kernel: bool = False) -> tuple[tf.Tensor, tf.Tensor]:
    """`y` as a checked tensor `[..., s]`, and as real and imaginary parts `[..., s, 2]`."""
    y = last_axis("y", as_signal("y", y, dtype))
    parts = _viewed_as_parts(y) if y.dtype.is_complex and for_kernel else _parts(y)
    return y, require(tf.math.is_finite(parts), parts, _FINITE)


def _parts(y: tf.Tensor) -> tf.Tensor:
    return tf.stack([tf.math.real(y), tf.math.imag(y)], -1)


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


def point_tables(
    constellation: PointSet, no: tf.Tensor, y: tf.Tensor, dtype: Any
) -> tuple[tf.Tensor, tf.Tensor | None]:
    """`constellation.tables` as `[sets, 2**m, 2]`, with a third column for log-probabilities."""
    tables, which = constellation.tables(no, y)
    tables = tf.cast(tables, dtype)
    if tables.shape[-1] == 1:
        tables = tf.pad(tables, [[0, 0], [0, 0], [0, 1]])
    if (logs := constellation.log_probabilities(no, y)) is not None:
        tables = tf.concat([tables, tf.cast(logs, dtype)[..., tf.newaxis]], -1)
    return tables, which


def kernel_points(table: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """One set of `point_tables`, as the `points` and the `log_p` that the kernels take."""
    if table.shape[-1] == 2:
        return table, None
    return np.ascontiguousarray(table[..., :2]), np.ascontiguousarray(table[..., 2])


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
    r"""The soft demapper of BICM: a-posteriori LLRs of each symbol's bits, in Gaussian noise.

    .. math:: L_j = \log \frac{\sum_{i: b_j(i) = 1} P_i \, e^{b(i) \cdot L_A - |y - c_i|^2 / N_0}}
                              {\sum_{i: b_j(i) = 0} P_i \, e^{b(i) \cdot L_A - |y - c_i|^2 / N_0}}

    :math:`P_i` are the constellation's probabilities. The a-priori LLRs :math:`L_A` hold what is
    known beside those, such as a decoder's extrinsic LLRs, and are part of the result. Subtracting
    them leaves the extrinsic LLRs, which keep all that :math:`P_i` says, also of the bit itself: a
    decoder takes its bits for uniform, so the probabilities count once, here.

    Args:
        constellation: A `Constellation` or a `NeuralConstellation`.
        method: `"app"` is exact (log-MAP). `"maxlog"` keeps the largest term of each sum.
        no: The noise variance :math:`N_0` for calls that give none.
        native: Whether the C++ kernel may take the forward pass, and the gradient of `"app"`.

    Call arguments:
        y: Received symbols, `[..., s]`.
        no: The noise variance. A number, or one value per example or per sample.
        prior: Optional a-priori LLRs, `[..., s * m]`.

    Returns:
        LLRs `[..., s * m]`. They are finite, also for `no=0`.

    Example:
        >>> e2e.Demapper(e2e.Constellation.pam(1))([0.5, -1.0], 2.0).numpy().round(4)
        array([-1.,  2.], dtype=float32)
    """

    side_values = "keep"

    def __init__(
        self,
        constellation: PointSet,
        method: str = "app",
        *,
        no: NoiseVariance | None = None,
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

    def call(
        self, y: tf.Tensor, no: NoiseVariance | None = None, prior: TensorLike | None = None
    ) -> tf.Tensor:
        dtype = self.compute_dtype
        y = last_axis("y", as_signal("y", y, dtype))
        no = resolve_no(self, no, y)
        tables, which = point_tables(self.constellation, no, y, dtype)
        precision = 1 / tf.maximum(no, SMALLEST_NO)
        if precision.shape.rank:
            precision = tf.broadcast_to(precision, tf.shape(y))
        prior = None if prior is None else checked_prior(prior, y, self.m)

        if not (self.native and which is None and _KERNEL.serves(dtype)):
            received_parts(y, dtype)  # The kernel checks the values itself.
            return self._by_definition(tables, y, precision, prior, which)
        *leading, symbols = y.shape
        return accelerate(
            self._run_kernel,
            lambda *inputs: [self._by_definition(*inputs)],
            [tables, y, precision, *([] if prior is None else [prior])],
            [tf.TensorSpec([*leading, symbols and symbols * self.m])],
            self._run_gradient_kernel if self.method == "app" else None,
        )[0]

    def _by_definition(
        self,
        tables: tf.Tensor,
        y: tf.Tensor,
        precision: tf.Tensor,
        prior: tf.Tensor | None = None,
        which: tf.Tensor | None = None,
    ) -> tf.Tensor:
        precision = tf.broadcast_to(precision, tf.shape(y))
        rows = [tf.reshape(_parts(y), [-1, 2]), tf.reshape(precision, [-1])]
        if prior is not None:
            rows.append(tf.reshape(prior, [-1, self.m]))
        if which is not None:
            rows.append(tf.cast(tf.reshape(which, [-1]), tables.dtype))
        definition = _definition(self.m, self.method, prior is not None, which is not None)
        *leading, symbols = shape_of(y)
        return tf.reshape(definition(rows, [tables]), [*leading, symbols * self.m])

    def _kernel_inputs(
        self,
        table: np.ndarray,
        y: np.ndarray,
        precision: np.ndarray,
        prior: np.ndarray | None = None,
    ) -> tuple[Any, ...]:
        signal = as_floats(y), y.size, y.itemsize // 4
        return *kernel_points(table), self.m, *signal, precision, precision.size, prior

    def _run_kernel(self, table: np.ndarray, y: np.ndarray, *more: np.ndarray) -> list[np.ndarray]:
        llr, exact = empty((*y.shape[:-1], y.shape[-1] * self.m)), self.method == "app"
        try:
            _KERNEL("demap", *self._kernel_inputs(table, y, *more), exact, threads(), llr)
        except BadValue:
            require_in_numpy(np.isfinite(as_floats(y)), as_floats(y), _FINITE)
            raise
        return [llr]

    def _run_gradient_kernel(self, *arrays: np.ndarray) -> list[np.ndarray]:
        table, y, precision, *prior, upstream = arrays
        shares = min(1 + (y.size << self.m) // _METRICS_PER_TILE, _MOST_SHARES)
        to_table, to_y = empty((shares, 1, 2**self.m, 3)), empty(y.shape, y.dtype)
        to_precision, to_prior = empty(y.shape), [empty(x.shape) for x in prior]
        _KERNEL(
            "demap_gradient",
            *(*self._kernel_inputs(*arrays[:-1]), upstream, shares, threads()),
            *(to_table, as_floats(to_y), to_precision, to_prior[0] if prior else None),
        )
        if not precision.ndim:
            to_precision = np.asarray(to_precision.sum())
        return [to_table.sum(0)[..., : table.shape[-1]], to_y, to_precision, *to_prior]
