"""From the sum of several users' symbols to the LLRs of each."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import tensorflow as tf

from ...core import checks
from ...core.layer import Brick, register
from ...core.routing import run_as_declared
from ...core.side_values import SideValues
from ...core.snr import SMALLEST_NO, checked_no, resolve_no
from ...core.tensors import as_complex, as_signal, energy, last_axis, require, shape_of
from ...core.tiles import Tensors, Tiled
from ...core.types import NoiseVariance, TensorLike
from ...modulation import Constellation
from ...modulation.demapper import checked_prior
from ...modulation.marginals import REDUCTIONS, bit_llrs, label_priors
from ...modulation.multiplexing import demultiplex, multiplex, user_sizes

MOST_BITS_TO_SEARCH = 16
_METRICS_PER_TILE = 2**16


@functools.cache
def _search(bits: int, method: str) -> Tiled:
    """Shared by all demappers of a kind, so that XLA compiles it once."""

    def on_tile(rows: Tensors, shared: Tensors) -> tf.Tensor:
        y, no, h_re, h_im, *prior = rows
        x_re, x_im, log_probabilities = (x[:, tf.newaxis] for x in shared)
        real = y[:, 0] - tf.reduce_sum(x_re * h_re - x_im * h_im, -1)
        imaginary = y[:, 1] - tf.reduce_sum(x_re * h_im + x_im * h_re, -1)
        metrics = log_probabilities - (tf.square(real) + tf.square(imaginary)) / no
        return tf.transpose(bit_llrs(sum(map(label_priors, prior), metrics), REDUCTIONS[method]))

    return Tiled(on_tile, max(16, _METRICS_PER_TILE >> bits))


@register
class JointDemapper(Brick):
    r"""The soft demapper for the sum of several users' symbols, with known gains.

    .. math:: y = \sum_u h_u x_u + w, \qquad L_j = \log \frac
              {\sum_{x: b_j(x) = 1} P(x) \, e^{-|y - \sum_u h_u x_u|^2 / N_0}}
              {\sum_{x: b_j(x) = 0} P(x) \, e^{-|y - \sum_u h_u x_u|^2 / N_0}}

    A-priori LLRs and the constellations' probabilities set :math:`P(x)`, as in `Demapper`. For a
    receiver with several antennas, see `MIMODetector`.

    Args:
        constellations: The `Constellation` of each user.
        method: `"app"` is this sum, for up to 16 bits of all users together. `"maxlog"` keeps its
            largest term. `"gaussian"` takes the other users for Gaussian noise, with the mean and
            covariance that their priors leave, and serves any number of users.
        no: The noise variance for calls that give none.

    Call arguments:
        y: Received symbols, `[..., n]`.
        no: The noise variance. A number, or one value per example or per sample.
        h: The users' gains, `[..., users, n]`, or `[..., users, 1]` if they stand still.
        prior: Optional a-priori LLRs, laid out like the result.

    Returns:
        A-posteriori LLRs, user after user, `[..., n * sum(m)]`. They are finite, also for `no=0`.

    Example:
        >>> demapper = e2e.JointDemapper([e2e.Constellation.pam(1)] * 2)
        >>> (demapper([0.5], 0.1, h=[[1.0], [0.5]]) > 0).numpy()  # 0.5 is +1 and -1.
        array([False,  True])
    """

    def __init__(
        self,
        constellations: Sequence[Constellation],
        method: str = "app",
        *,
        no: NoiseVariance | None = None,
        **kwargs: Any,
    ) -> None:
        if not isinstance(constellations, list | tuple) or not constellations:
            raise TypeError(
                f"`constellations` must be a list with one for each user, got {constellations!r}."
            )
        users = [checks.instance("constellations", one, Constellation) for one in constellations]
        kwargs.setdefault("dtype", users[0].dtype_policy)
        super().__init__(**kwargs)
        self.constellations, self.m = users, [one.m for one in users]
        self.method = checks.choice("method", method, (*REDUCTIONS, "gaussian"))
        self.no = checked_no(no)
        if method != "gaussian" and sum(self.m) > MOST_BITS_TO_SEARCH:
            raise ValueError(
                f"`method={method!r}` would search 2^{sum(self.m)} sums for each symbol, and the "
                f'limit is 2^{MOST_BITS_TO_SEARCH}. Use `method="gaussian"`.'
            )

    def call(
        self,
        y: tf.Tensor,
        no: NoiseVariance | None = None,
        h: TensorLike | None = None,
        prior: TensorLike | None = None,
    ) -> tf.Tensor:
        y, gains = self._checked(y, h)
        (*leading, n), bits = shape_of(y), sum(self.m)
        no = tf.broadcast_to(tf.maximum(resolve_no(self, no, y), SMALLEST_NO), tf.shape(y))
        gains = tf.broadcast_to(gains, [*leading, len(self.m), n])
        gains = tf.reshape(tf.linalg.matrix_transpose(gains), [-1, len(self.m)])
        rows = None
        if prior is not None:
            rows = tf.reshape(multiplex(checked_prior(prior, y, bits), self.m), [-1, bits])
        demap = self._as_noise if self.method == "gaussian" else self._exactly
        llr = demap(tf.reshape(y, [-1]), tf.reshape(no, [-1]), gains, rows)
        return tf.concat(demultiplex(tf.reshape(llr, [*leading, n * bits]), self.m), -1)

    def call_with_side_values(self, y: tf.Tensor, side: SideValues) -> tf.Tensor:
        llr = run_as_declared(self, y, side)
        side.user_sizes = user_sizes(llr, self.m)
        return llr

    def _tables(self) -> tuple[list[tf.Tensor], list[tf.Tensor]]:
        """Each user's points, and their log-probabilities up to a constant."""
        dtype, points, logs = self.compute_dtype, [], []
        for one in self.constellations:
            points.append(as_signal("points", one.points, dtype))
            own = one.log_probabilities(None, tf.zeros([]))
            logs.append(tf.zeros(2**one.m, dtype) if own is None else tf.cast(own[0], dtype))
        return points, logs

    def _exactly(self, y: tf.Tensor, no: tf.Tensor, h: tf.Tensor, prior: Any) -> tf.Tensor:
        """LLRs `[symbols, sum(m)]` like `prior`, for `y` and `no` `[symbols]`."""
        labels = np.indices([2**m for m in self.m]).reshape(len(self.m), -1)
        x, logs = (tf.stack(list(map(tf.gather, own, labels)), -1) for own in self._tables())
        real, imag = tf.math.real, tf.math.imag
        rows = [tf.stack([real(y), imag(y)], -1), no, real(h), imag(h)]
        rows += [] if prior is None else [prior]
        return _search(sum(self.m), self.method)(rows, [real(x), imag(x), tf.reduce_sum(logs, -1)])

    def _as_noise(self, y: tf.Tensor, no: tf.Tensor, h: tf.Tensor, prior: Any) -> tf.Tensor:
        """As `_exactly`. BPSK interferes along one axis only, so the pseudo-variance counts too."""
        points, logs = self._tables()
        received = [x[:, tf.newaxis] * h[:, user] for user, x in enumerate(points)]
        logs = [own[:, tf.newaxis] for own in logs]
        if prior is not None:
            logs = list(map(tf.add, logs, map(label_priors, tf.split(prior, self.m, -1))))
        moments = []
        for x, own in zip(received, logs, strict=True):
            chance = as_complex(tf.nn.softmax(own, 0))
            d = x - (mean := tf.reduce_sum(chance * x, 0))
            second = (tf.reduce_sum(chance * d * other, 0) for other in (tf.math.conj(d), d))
            moments.append([mean, *second])
        llr = []
        for user, (x, own) in enumerate(zip(received, logs, strict=True)):
            others = moments[:user] + moments[user + 1 :] or [[tf.zeros_like(y)] * 3]
            mean, variance, pseudo = map(tf.add_n, map(list, zip(*others, strict=True)))
            distance = _mahalanobis(y - mean - x, no, tf.math.real(variance), pseudo)
            llr.append(bit_llrs(own - distance))
        return tf.transpose(tf.concat(llr, 0))

    def _checked(self, y: Any, h: Any) -> tuple[tf.Tensor, tf.Tensor]:
        if h is None:
            raise ValueError(
                "`JointDemapper` needs the users' gains `h`: call it as `layer(y, no, h=h)`, or "
                "put it in a `Link` after `MultipleAccessChannel(..., returns_state=True)`."
            )
        y, h = (as_complex(as_signal(*one, self.compute_dtype)) for one in (("y", y), ("h", h)))
        fits = h.shape.rank == last_axis("y", y).shape.rank + 1 and h.shape[-2] == len(self.m)
        pairs = zip([*h.shape[:-2], *h.shape[-1:]], y.shape, strict=False)
        if not fits or any(a not in (None, 1) and b not in (None, a) for a, b in pairs):
            raise ValueError(
                f"`h` must have shape [..., {len(self.m)}, n] or [..., {len(self.m)}, 1], with a "
                f"gain for each user, for `y` [..., n]. Got {tuple(h.shape)} and {tuple(y.shape)}."
            )
        for name, value in (("y", y), ("h", h)):
            require(tf.math.is_finite(energy(value)), energy(value), f"`{name}` must be finite")
        return y, h


def _mahalanobis(d: tf.Tensor, no: tf.Tensor, variance: tf.Tensor, pseudo: tf.Tensor) -> tf.Tensor:
    """Minus the log-density of `d`, up to a constant, in noise plus Gaussian interference."""
    # Along the interference's two main axes, so that nothing cancels where it has only one.
    is_round = energy(pseudo) < SMALLEST_NO**2
    safe = tf.where(is_round, tf.ones_like(pseudo), pseudo)
    excess = tf.where(is_round, tf.zeros_like(variance), tf.abs(safe))
    along = d * tf.math.conj(tf.sqrt(safe / as_complex(tf.abs(safe))))
    wide, narrow = no + variance + excess, no + tf.nn.relu(variance - excess)
    return tf.square(tf.math.real(along)) / wide + tf.square(tf.math.imag(along)) / narrow
