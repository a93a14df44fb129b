"""From the samples of several receive antennas to the LLRs of each transmit antenna."""

import math
from typing import Any

import tensorflow as tf

from ...core import checks
from ...core.layer import Brick, register
from ...core.native import accelerate
from ...core.snr import checked_no, resolve_no
from ...core.tensors import as_complex, as_signal, energy, require, shape_of
from ...core.types import NoiseVariance, TensorLike
from ...modulation import Constellation, Demapper
from ...modulation.demapper import checked_prior, point_tables
from ...modulation.marginals import REDUCTIONS, bit_llrs
from . import kernel, linear
from .expectation_propagation import symbol_metrics
from .maximum_likelihood import MOST_BITS_PER_VECTOR, exact_llrs
from .statistics import by_stream, by_vector, sufficient_statistics


@register
class MIMODetector(Brick):
    r"""Soft-input soft-output detection of spatially multiplexed streams.

    .. math:: y = H x + w, \qquad L_j = \log \frac
              {\sum_{x: b_j(x) = 1} P(x) \, e^{-\|y - H x\|^2 / N_0}}
              {\sum_{x: b_j(x) = 0} P(x) \, e^{-\|y - H x\|^2 / N_0}}

    `"ml"` computes this sum, and the other methods approximate it. All are differentiable, and
    with one transmit antenna all are maximum-ratio combining. The constellation's
    probabilities and the a-priori LLRs set :math:`P(x)`, and are part of the result, as in
    `Demapper`. Matrices are worked on in float64.

    - `"zf"`: zero forcing. It needs at least as many receive antennas as streams.
    - `"lmmse"`: the unbiased LMMSE filter, with what is left of the interference taken as
      Gaussian. With priors, soft interference cancellation comes first (MMSE-PIC).
    - `"ep"`: expectation propagation, which repeats that with moment-matched priors.
    - `"ml"`: all :math:`2^{m \cdot \mathrm{tx}}` vectors, for up to 16 bits in a vector.

    Args:
        constellation: The `Constellation` of every stream.
        method: `"zf"`, `"lmmse"`, `"ep"` or `"ml"`.
        demapping: `"app"` sums over the points. `"maxlog"` keeps the largest term of each sum.
        iterations: Those of `"ep"`.
        damping: The share of its old value that a message of `"ep"` keeps in an iteration.
        no: The noise variance for calls that give none.
        native: Whether C++ kernels may take the forward pass of `"zf"` and `"lmmse"`.

    Call arguments:
        y: Received symbols, `[..., rx, n]`.
        no: The noise variance on a receive antenna. A number, or one value per example, per
            antenna or per sample. A channel estimator adds its error variance to it.
        h: The channel matrices, `[..., rx, tx, n]`, or `[..., rx, tx, 1]` if they stand still.
        prior: Optional a-priori LLRs, `[..., tx, n * m]`.

    Returns:
        A-posteriori LLRs `[..., tx, n * m]`. They are finite, also for `no=0` or a singular `h`.

    Example:
        >>> h = np.array([[1, 0.9], [0.9j, 1]])[..., None]
        >>> y = h[..., 0] @ [[1], [-1]]  # BPSK sends the bits 0 and 1 so.
        >>> (e2e.MIMODetector(e2e.Constellation.pam(1))(y, 0.1, h=h) > 0).numpy()
        array([[False],
               [ True]])
    """

    has_antenna_axis = True  # For an `IDDReceiver`.
    _added = ("native",)

    def __init__(
        self,
        constellation: Constellation,
        method: str = "lmmse",
        *,
        demapping: str = "app",
        iterations: int = 10,
        damping: float = 0.9,
        no: NoiseVariance | None = None,
        native: bool = True,
        **kwargs: Any,
    ) -> None:
        checks.instance("constellation", constellation, Constellation)
        kwargs.setdefault("dtype", constellation.dtype_policy)
        super().__init__(**kwargs)
        self.constellation = constellation
        self.m = self.bits_per_symbol = constellation.m
        self.method = checks.choice("method", method, ("zf", "lmmse", "ep", "ml"))
        self.demapping = checks.choice("demapping", demapping, REDUCTIONS)
        self.iterations = checks.integer("iterations", iterations, 1, 100)
        self.damping = checks.number("damping", damping, 0, 1)
        self.no = checked_no(no)
        self.native = checks.flag("native", native)
        self.demapper = Demapper(constellation, demapping, native=native, dtype=self.dtype_policy)

    def build(self, y_shape: Any = None) -> None:
        """There are no weights but the constellation's."""

    def call(
        self,
        y: tf.Tensor,
        no: NoiseVariance | None = None,
        h: TensorLike | None = None,
        prior: TensorLike | None = None,
    ) -> tf.Tensor:
        is_linear = self.method in ("zf", "lmmse")
        is_native = is_linear and self.native and kernel.KERNEL.serves(self.compute_dtype)
        y, gains = self._checked(y, h)
        for name, value in () if is_native else (("y", y), ("h", gains)):  # The kernel does so too.
            require(tf.math.is_finite(energy(value)), energy(value), f"`{name}` must be finite")
        noise = resolve_no(self, no, y)
        noise = noise if noise.shape.rank else tf.reshape(noise, [1] * y.shape.rank)
        (*leading, _, n), tx = shape_of(y), gains.shape[-2]
        if prior is not None:
            prior = checked_prior(prior, tf.zeros([*leading, tx, n], noise.dtype), self.m)
            prior = tf.reshape(prior, [math.prod(leading), tx, n, self.m])
        # Without probabilities, their column is 0.
        table = point_tables(self.constellation, noise, y, tf.float64)[0][0]
        table = tf.pad(table, [[0, 0], [0, 3 - table.shape[-1]]])
        received = [_by_example(value, y) for value in (y, gains, noise)]
        if is_linear:
            llr = self._filter_and_demap(received, table, prior, is_native)
        else:
            llr = self._search(*sufficient_statistics(*received), by_vector(prior), table)
            llr = by_stream(tf.cast(llr, self.compute_dtype), received[0], tx, self.m)
        return tf.reshape(llr, [*leading, tx, n * self.m])

    def _filter_and_demap(
        self, received: list[tf.Tensor], table: tf.Tensor, prior: Any, is_native: bool
    ) -> tf.Tensor:
        (examples, _, n), tx = shape_of(received[0]), received[1].shape[-2]
        inputs = [*received]
        if self.method == "lmmse":
            inputs += [tf.cast(table, self.compute_dtype), *([] if prior is None else [prior])]
        if is_native:
            shape = [received[0].shape[0], tx, received[0].shape[-1]]
            outputs = [tf.TensorSpec(shape, tf.complex64), tf.TensorSpec(shape)]
            x, variance = accelerate(kernel.equalize, linear.equalize, inputs, outputs)
        else:
            x, variance = linear.equalize(*inputs)
        if prior is not None:
            prior = tf.reshape(prior, [examples, tx, n * self.m])
        return self.demapper(x, variance, prior=prior)

    def _search(
        self, gram: tf.Tensor, matched: tf.Tensor, prior: tf.Tensor | None, table: tf.Tensor
    ) -> tf.Tensor:
        """LLRs in the order `[vectors, tx, m]`, like `prior`."""
        if self.method == "ml":
            return exact_llrs(gram, matched, prior, table, self.demapping)
        metrics = symbol_metrics(gram, matched, prior, table, self.iterations, self.damping)
        return tf.transpose(bit_llrs(metrics, REDUCTIONS[self.demapping]))

    def _checked(self, y: Any, h: Any) -> tuple[tf.Tensor, tf.Tensor]:
        if h is None:
            raise ValueError(
                "`MIMODetector` needs the channel matrices `h`: call it as `layer(y, no, h=h)`, or "
                "put it in a `Link` after `MIMOFading(..., returns_state=True)`."
            )
        y, h = (as_complex(as_signal(*named, self.compute_dtype)) for named in (("y", y), ("h", h)))
        if not _fit(y.shape, h.shape):
            raise ValueError(
                "`y` must have shape [..., rx, n] and `h` [..., rx, tx, n] or [..., rx, tx, 1], "
                f"with antennas before time, got {tuple(y.shape)} and {tuple(h.shape)}. For one "
                "antenna at each end, use `LMMSEEqualizer` and `Demapper`. Behind a channel "
                "estimator, give the `OFDMFrame` its `num_tx`, also if that is 1."
            )
        rx, tx = h.shape[-3:-1]
        if self.method == "zf" and rx < tx:
            raise ValueError(
                f"Zero forcing needs a receive antenna for each stream, got {rx} for {tx}. Use "
                '`method="lmmse"`, `"ep"` or `"ml"`.'
            )
        if self.method == "ml" and tx * self.m > MOST_BITS_PER_VECTOR:
            raise ValueError(
                f'`method="ml"` would search 2^{tx * self.m} vectors for each symbol time: {tx} '
                f"streams of {self.m} bits. The limit is 2^{MOST_BITS_PER_VECTOR}. Use "
                '`method="ep"`, which comes near it.'
            )
        return y, h


def _fit(y: tf.TensorShape, h: tf.TensorShape) -> bool:
    """Whether the shapes are `[..., rx, n]` and `[..., rx, tx, n]`. `h` may have axes of 1."""
    if y.rank < 2 or h.rank != y.rank + 1 or None in h[-3:-1].as_list() or h[-3] != y[-2]:
        return False
    pairs = zip([*h[:-3], h[-1]], [*y[:-2], y[-1]], strict=True)
    return all(ours in (None, 1) or theirs in (None, ours) for ours, theirs in pairs)


def _by_example(value: tf.Tensor, y: tf.Tensor) -> tf.Tensor:
    """`value`, which has the leading axes of `y` `[..., rx, n]` or axes of 1, with those as one."""
    leading, own = shape_of(y)[:-2], shape_of(value)[y.shape.rank - 2 :]
    return tf.reshape(tf.broadcast_to(value, [*leading, *own]), [math.prod(leading), *own])
