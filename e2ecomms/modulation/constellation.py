"""A labelled set of points with unit mean energy."""

import math
import os
from typing import Any, Self

import numpy as np
import tensorflow as tf
from scipy import special

from ..core import checks
from ..core.files import PathLike, naming
from ..core.layer import Brick, register
from ..core.tables import read_table_text
from ..core.tensors import as_tensor, require
from ..core.types import NoiseVariance, TensorLike
from . import classical, distributions, point_files

MAX_BITS_PER_SYMBOL = 16


def checked_m(m: Any) -> int:
    """The number of bits per symbol."""
    try:
        return checks.integer("m", m, 1, MAX_BITS_PER_SYMBOL)
    except ValueError as error:
        raise ValueError(f"{error} It counts bits per symbol: 64 points have m = 6.") from None


def as_coordinates(points: Any) -> np.ndarray:
    """Points as rows of unit mean energy: `[2**m, 2]` if complex, `[2**m, 1]` if real."""
    if isinstance(points, str | os.PathLike):
        raise TypeError(
            f"`points` must be numbers, got {points!r}. `Constellation.read` opens a file."
        )
    values = checks.array("points", points)
    if values.dtype.kind not in "iufc":
        raise TypeError(f"`points` must be numbers, got dtype {values.dtype}.")
    if values.ndim == 1:
        values = np.stack([values.real, values.imag][: 1 + np.iscomplexobj(values)], -1)
    if values.ndim != 2 or values.shape[1] not in (1, 2) or np.iscomplexobj(values):
        raise ValueError(
            f"`points` must have shape [2**m], or [2**m, 2] if real, got {np.shape(points)}."
        )
    count = len(values)
    if count & (count - 1) or not 2 <= count <= 2**MAX_BITS_PER_SYMBOL:
        raise ValueError(
            f"`points` must number a power of two from 2 to {2**MAX_BITS_PER_SYMBOL}, got {count}."
        )
    if not np.isfinite(values).all() or not values.any():
        raise ValueError(f"`points` must be finite and not all zero, got {np.asarray(points)}.")
    values = values.astype(float) / np.abs(values).max()
    return values / np.sqrt(np.sum(values**2) / count)


def checked_learns(learns: Any) -> str | None:
    return checks.choice("learns", learns, (None, "points", "probabilities", "both"))


def start_probabilities(given: Any, learns: str | None, points: np.ndarray) -> np.ndarray | None:
    """The first probabilities of `points`, or `None` if they are equal and will stay so."""
    if given is None:
        return None if learns in (None, "points") else np.full(len(points), 1 / len(points))
    probabilities = distributions.checked_probabilities(given, len(points))
    if not points[probabilities > 0].any():
        raise ValueError("`probabilities` must leave some energy, but only the point 0 is sent.")
    return probabilities


def normalize(coordinates: tf.Tensor, log_probabilities: tf.Tensor | None = None) -> tf.Tensor:
    """Scale each set of points `[..., 2**m, parts]` to unit mean energy."""
    energies = tf.reduce_sum(tf.square(coordinates), -1, True)
    if log_probabilities is None:
        energy = tf.reduce_mean(energies, -2, True)
    else:
        energy = tf.reduce_sum(energies * tf.exp(log_probabilities)[..., tf.newaxis], -2, True)
    # The floor keeps value and gradient finite if every point is zero.
    return coordinates * tf.math.rsqrt(tf.maximum(energy, 1e-20))


def _as_complex(coordinates: tf.Tensor) -> tf.Tensor:
    real = coordinates[..., 0]
    return tf.complex(real, coordinates[..., 1] if coordinates.shape[-1] == 2 else 0 * real)


class PointSet(Brick):
    """The base of `Constellation` and `NeuralConstellation`: what mappers and demappers need.

    A subclass sets `m` and `is_real`, and defines `tables`. If its points are not equally likely,
    it also sets `is_shaped` and defines `log_probabilities`.

    Call arguments:
        labels: Integers from 0 to `2**m - 1`, of any shape.
        no: The noise variance, for points that depend on it.

    Returns:
        Their points, of the same shape.
    """

    side_values = "keep"

    m: int
    is_real: bool
    #: Whether the points have probabilities of their own.
    is_shaped: bool = False

    @property
    def bits_per_symbol(self) -> int:
        """`m`, spelled out."""
        return self.m

    @property
    def points(self) -> tf.Tensor:
        """The normalised points, complex `[2**m]`. A point's index is its label."""
        return self.points_at(None)

    def points_at(self, no: NoiseVariance | None) -> tf.Tensor:
        """The points that are used at the noise variance `no`, a number."""
        tables, _ = self.tables(no, tf.zeros([]))
        return _as_complex(tables[0])

    @property
    def probabilities(self) -> tf.Tensor:
        """How likely each point is, `[2**m]`."""
        return self.probabilities_at(None)

    def probabilities_at(self, no: NoiseVariance | None) -> tf.Tensor:
        """The probabilities at the noise variance `no`, a number."""
        logs = self.log_probabilities(no, tf.zeros([]))
        return tf.ones(2**self.m, self.dtype) / 2**self.m if logs is None else tf.exp(logs[0])

    @property
    def entropy(self) -> tf.Tensor:
        """The entropy of `probabilities`, in bits per symbol."""
        probabilities = self.probabilities
        return -tf.reduce_sum(tf.math.xlogy(probabilities, probabilities)) / math.log(2)

    def maxwell_boltzmann(self, entropy: float, **kwargs: Any) -> "Constellation":
        r"""These points with :math:`P_i \propto e^{-\nu |c_i|^2}`, as a new `Constellation`.

        No other probabilities of that `entropy`, in bits per symbol, need less energy.

        Example:
            >>> e2e.Constellation.pam(2).maxwell_boltzmann(1.5).probabilities.numpy().round(3)
            array([0.445, 0.055, 0.445, 0.055], dtype=float32)
        """
        points = self.points.numpy().astype(complex)
        law = distributions.maxwell_boltzmann(np.abs(points) ** 2, entropy)
        kwargs.setdefault("dtype", self.dtype_policy)
        return Constellation(points.real if self.is_real else points, law, **kwargs)

    def log_probabilities(self, no: NoiseVariance | None, like: tf.Tensor) -> tf.Tensor | None:
        """`[sets, 2**m]` for the sets of `tables`, or `None` if the points are equally likely.

        They are natural logarithms, and finite: that of 0 is about -10,000.
        """
        return None

    def tables(
        self, no: NoiseVariance | None, like: tf.Tensor
    ) -> tuple[tf.Tensor, tf.Tensor | None]:
        """The sets of points in use, `[sets, 2**m, parts]`, and the set for each entry of `like`.

        The second is `None` if one set serves all.
        """
        raise NotImplementedError

    def look_up(self, labels: tf.Tensor, no: NoiseVariance | None) -> tf.Tensor:
        """The points for int32 labels that are known to be in range."""
        tables, which = self.tables(no, labels)
        points = tf.reshape(tables[..., 0] if self.is_real else _as_complex(tables), [-1])
        return tf.gather(points, labels if which is None else which * 2**self.m + labels)

    def call(self, labels: tf.Tensor, no: NoiseVariance | None = None) -> tf.Tensor:
        given = as_tensor(labels)
        labels = tf.cast(given, tf.int32)
        valid = (labels >= 0) & (labels < 2**self.m) & (tf.cast(labels, given.dtype) == given)
        require(valid, given, f"`labels` must be integers from 0 to {2**self.m - 1}")
        return self.look_up(labels, no)


@register
class Constellation(PointSet):
    r"""A set of :math:`2^m` points, scaled to unit mean energy also while it is trained.

    .. math:: c_i = p_i \Big/ \sqrt{\textstyle\sum_j P_j |p_j|^2}

    A point's index is its label, first bit most significant. Share one constellation between a
    `Mapper` and a `Demapper`. Called as a layer, it turns integer labels into points.

    Args:
        points: The :math:`p_i`: complex `[2**m]`, or real and imaginary parts `[2**m, 2]`.
            Real `[2**m]` points stay on the real line, and are mapped to a real signal.
        probabilities: The :math:`P_i`, `[2**m]`, which are scaled to sum to 1. By default all are
            equal. They set the energy and the demappers' prior, and a matcher has to make the bits
            follow them: see `shaped_link`. `True` or `False` in this place is `trainable`.
        trainable: Whether `fit` changes the constellation. By default only if `learns` is given.
        learns: What it changes: the `"points"`, which is geometric shaping and the default, the
            `"probabilities"`, which takes a `ShapingAutoencoder`, or `"both"`.

    Call arguments:
        labels: Integers from 0 to `2**m - 1`, of any shape.
        no: Not used: these points do not depend on the noise.

    Returns:
        Their points, of the same shape. They are complex unless the constellation is real.

    Example:
        >>> e2e.Constellation.qam(2).points.numpy().round(2)
        array([ 0.71+0.71j,  0.71-0.71j, -0.71+0.71j, -0.71-0.71j], dtype=complex64)
    """

    _added = ("probabilities", "learns")
    _read_only = ("learns",)

    def __init__(
        self,
        points: TensorLike,
        probabilities: TensorLike | None = None,
        trainable: bool | None = None,
        *,
        learns: str | None = None,
        **kwargs: Any,
    ) -> None:
        if isinstance(probabilities, bool | np.bool_) and trainable is None:
            probabilities, trainable = None, bool(probabilities)
        trainable = learns is not None if trainable is None else trainable
        super().__init__(trainable=checks.flag("trainable", trainable), **kwargs)
        self.learns = checked_learns(learns)
        start = as_coordinates(points)
        self.m = len(start).bit_length() - 1
        self.is_real = start.shape[1] == 1
        self.coordinates = self._weight("coordinates", start, learns != "probabilities")
        first = start_probabilities(probabilities, learns, start)
        if first is not None:
            self.is_shaped = True
            logits = distributions.as_logits(first)
            self.logits = self._weight("logits", logits, learns in ("probabilities", "both"))
        self.built = True

    def _weight(self, name: str, start: np.ndarray, trainable: bool) -> Any:
        return self.add_weight(
            start.shape, lambda _, dtype: tf.constant(start, dtype), trainable=trainable, name=name
        )

    @classmethod
    def qam(cls, m: int, trainable: bool | None = None, **kwargs: Any) -> Self:
        """Square Gray QAM as in 3GPP TS 38.211, 5.1, for an even `m`."""
        if checked_m(m) % 2:
            raise ValueError(f"`m` must be even for square QAM, got {m}. Use `psk` or `apsk`.")
        return cls(classical.qam(int(m)), trainable=trainable, **kwargs)

    @classmethod
    def psk(cls, m: int, trainable: bool | None = None, **kwargs: Any) -> Self:
        """Gray PSK, with label 0 at +1."""
        return cls(classical.psk(checked_m(m)), trainable=trainable, **kwargs)

    @classmethod
    def pam(cls, m: int, trainable: bool | None = None, **kwargs: Any) -> Self:
        """Real Gray PAM. `pam(1)` is BPSK, which sends 0 as +1."""
        return cls(classical.pam(checked_m(m)), trainable=trainable, **kwargs)

    @classmethod
    def apsk(
        cls, m: int, trainable: bool | None = None, *, ring_bits: int | None = None, **kwargs: Any
    ) -> Self:
        """Gray APSK: `2**ring_bits` rings of equally many points, spaced to resemble a Gaussian.

        By default there are 2, 2, 4 and 8 rings for m = 3, 4, 6 and 8.
        """
        m = checked_m(m)
        ring_bits = (m - 1) // 2 if ring_bits is None else ring_bits
        ring_bits = checks.integer("ring_bits", ring_bits, 0, m - 1)
        return cls(classical.apsk(m, ring_bits), trainable=trainable, **kwargs)

    @classmethod
    def read(cls, path: PathLike, trainable: bool | None = None, **kwargs: Any) -> Self:
        """The points in a CSV file, scaled to unit mean energy.

        The columns are `re` and `im`, or `point` with entries such as `1+2i`. A column `label`
        holds integers or bit strings; without it, the rows are in the order of their labels.
        A column `probability` shapes them.
        """
        text = read_table_text(path)
        with naming(path):
            values, shares = point_files.parse(text, MAX_BITS_PER_SYMBOL)
            points = as_coordinates(values)
            if shares is not None:
                kwargs.setdefault("probabilities", start_probabilities(shares, None, points))
        return cls(points, trainable=trainable, **kwargs)

    def write(self, path: PathLike) -> None:
        """Write the normalised points as CSV: `label,re,im`, or `label,point` if they are real.

        Shaped points get the further column `probability`.
        """
        shares = self.probabilities.numpy() if self.is_shaped else None
        point_files.write(path, self.tables(None, tf.zeros([]))[0][0].numpy(), shares)

    def tables(self, no: NoiseVariance | None, like: tf.Tensor) -> tuple[tf.Tensor, None]:
        coordinates = tf.convert_to_tensor(self.coordinates)[tf.newaxis]
        return normalize(coordinates, self.log_probabilities(no, like)), None

    def log_probabilities(self, no: NoiseVariance | None, like: tf.Tensor) -> tf.Tensor | None:
        return tf.nn.log_softmax(self.logits)[tf.newaxis] if self.is_shaped else None

    def _argument(self, name: str) -> Any:
        if name != "probabilities":
            return super()._argument(name)
        return special.softmax(self.logits.numpy().astype(float)) if self.is_shaped else None

    def _setting(self, name: str) -> Any:
        return self.coordinates.numpy() if name == "points" else super()._setting(name)
