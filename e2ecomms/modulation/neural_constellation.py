"""A constellation that a small network adapts to the noise."""

import math
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from ..core.layer import register
from ..core.snr import SMALLEST_NO, checked_no, resolve_no
from ..core.types import NoiseVariance, TensorLike
from .constellation import (
    Constellation,
    PointSet,
    as_coordinates,
    checked_learns,
    checked_m,
    normalize,
    start_probabilities,
)
from .distributions import as_logits


def typical_no(m: int) -> float:
    """The noise at which a rate-1/2 code works with `m` bits per symbol: 2.5 dB from capacity."""
    return 10**-0.25 / (2 ** (m / 2) - 1)


def snr_feature(no: tf.Tensor, m: int) -> tf.Tensor:
    """The SNR as a network's input: in units of 10 dB, from the typical one."""
    return tf.math.log(typical_no(m) / tf.maximum(no, SMALLEST_NO)) / math.log(10)


@register
class NeuralConstellation(PointSet):
    r"""Shaping that depends on the SNR: the mapper of Cammerer et al., Figure 2b.

    .. math:: c(N_0) \propto p + W_2 \, \mathrm{relu}(W_1 \mathrm{SNR_{dB}} + b_1) + b_2

    The hidden layer has :math:`2^{m+1}` units. :math:`W_2` starts at zero, so training begins
    from the points :math:`p` at every SNR. Use it wherever a `Constellation` goes, and give
    mapper and demapper the same `no`. `.points_at(no)` gives the points for one noise variance.
    If it learns probabilities, a second output layer adds to their logarithms in the same way, and
    `.probabilities_at(no)` gives them.

    Args:
        m: Bits per symbol.
        start: The points :math:`p`, as for `Constellation`. By default Gray APSK.
        no: The noise variance for calls that give none, and for `.points`. Without it, `.points`
            are those at the SNR where a rate-1/2 code works.
        probabilities: Those at the start. By default those of `start`, or else all are equal.
        learns: What follows the SNR: the `"points"`, which is the default, the `"probabilities"`,
            which takes a `ShapingAutoencoder`, or `"both"`.

    Call arguments:
        labels: Integers from 0 to `2**m - 1`, of any shape.
        no: The noise variance. A number, or one value per example or per sample.

    Returns:
        Their points, of the same shape.

    Example:
        >>> e2e.NeuralConstellation(4).points_at(0.1).shape
        TensorShape([16])
    """

    _added = ("probabilities", "learns")
    _read_only = ("learns",)

    def __init__(
        self,
        m: int,
        *,
        start: PointSet | TensorLike | None = None,
        no: NoiseVariance | None = None,
        probabilities: TensorLike | None = None,
        learns: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.m = checked_m(m)
        if self.m > 12:
            raise ValueError(
                f"`m` must be at most 12, as the network has 4^(m+1) weights; got {m}."
            )
        start = Constellation.apsk(self.m) if start is None else start
        if isinstance(start, PointSet):
            if probabilities is None and start.is_shaped:
                probabilities = start.probabilities
            start = tf.math.real(start.points) if start.is_real else start.points
        self.start = as_coordinates(start)
        if len(self.start) != 2**self.m:
            raise ValueError(f"`start` must have {2**self.m} points, got {len(self.start)}.")
        self.no = checked_no(no)
        self.is_real = self.start.shape[1] == 1
        self.learns = checked_learns(learns)
        self._probabilities = start_probabilities(probabilities, learns, self.start)
        self.is_shaped = self._probabilities is not None
        self.hidden = keras.layers.Dense(
            2 ** (self.m + 1), "relu", dtype=self.dtype_policy, name="hidden"
        )
        self.hidden.build((None, 1))
        self.shift = self.logit_shift = None
        if learns != "probabilities":
            self.shift = self._output_layer("shift", self.start.size)
        if learns in ("probabilities", "both"):
            self.logit_shift = self._output_layer("logit_shift", 2**self.m)
        self.trainable = kwargs.get("trainable", True)  # Setting it reaches those layers.
        self.built = True

    def _output_layer(self, name: str, size: int) -> keras.layers.Dense:
        layer = keras.layers.Dense(
            size, kernel_initializer="zeros", dtype=self.dtype_policy, name=name
        )
        layer.build((None, self.hidden.units))
        return layer

    @property
    def _usual_no(self) -> NoiseVariance:
        return typical_no(self.m) if self.no is None else self.no

    @property
    def points(self) -> tf.Tensor:
        return self.points_at(self._usual_no)

    @property
    def probabilities(self) -> tf.Tensor:
        return self.probabilities_at(self._usual_no)

    def _shifted(self, start: np.ndarray, layer: Any, variance: tf.Tensor) -> tf.Tensor:
        """`start` plus the output of `layer`, if there is one, for each noise variance."""
        feature = tf.reshape(snr_feature(variance, self.m), [-1, 1])
        if layer is None:
            shifts = tf.zeros_like(feature) * tf.zeros(start.size, feature.dtype)
        else:
            shifts = layer(self.hidden(feature))
        return start.astype(self.dtype) + tf.reshape(shifts, [-1, *start.shape])

    def log_probabilities(self, no: NoiseVariance | None, like: tf.Tensor) -> tf.Tensor | None:
        if self._probabilities is None:
            return None
        start, variance = as_logits(self._probabilities), resolve_no(self, no, like)
        return tf.nn.log_softmax(self._shifted(start, self.logit_shift, variance))

    def _argument(self, name: str) -> Any:
        return self._probabilities if name == "probabilities" else super()._argument(name)

    def tables(
        self, no: NoiseVariance | None, like: tf.Tensor
    ) -> tuple[tf.Tensor, tf.Tensor | None]:
        variance = resolve_no(self, no, like)
        coordinates = self._shifted(self.start, self.shift, variance)
        tables = normalize(coordinates, self.log_probabilities(no, like))
        if variance.shape.rank == 0:
            return tables, None
        which = tf.reshape(tf.range(tf.size(variance)), tf.shape(variance))
        return tables, tf.broadcast_to(which, tf.shape(like))
