"""Channels from several transmitters to one receiver, and from one to several."""

from typing import Any

import numpy as np
import tensorflow as tf
from numpy.typing import ArrayLike

from ..core import branches, checks
from ..core.chain import Chain
from ..core.layer import Brick, register
from ..core.routing import run_as_declared, run_step
from ..core.seeds import draw_range
from ..core.side_values import Notes, SideValues
from ..core.snr import checked_no
from ..core.tensors import as_complex, as_signal, last_axis, phasor, scaled, shape_of
from ..core.types import NoiseVariance, Steps, WithSideValues
from ..core.users import call_alone, require_users_axis
from .additive import AWGN
from .impairments.base import Impairment


def _for_each_user(name: str, values: Any, users: int | None = None, **limits: float) -> np.ndarray:
    shape = checks.array(name, values).shape
    if isinstance(values, tuple):
        raise TypeError(f"`{name}` must be a list or an array, got the range {values}.")
    if len(shape) != 1 or not shape[0] or users not in (None, shape[0]):
        who = "user" if users is None else f"of the {users} users"
        raise ValueError(f"`{name}` must have a number for each {who}, got {values!r}.")
    return np.array([checks.number(name, value, **limits) for value in values])


@register
class MultipleAccessChannel(Impairment):
    r"""Add the signals of several transmitters, each with its gain and phase.

    .. math:: y_k = \sum_u g_u \, e^{j \varphi_u} \, x_{u,k}

    No noise is added: put `AWGN` behind it. Fading before it is independent for each user, and its
    gains become part of `h`. The users are aligned in time, unless an impairment says otherwise.

    Args:
        gains: The amplitude :math:`g_u` of each user: linear, and not in dB.
        phases: :math:`\varphi_u` in radians. A `(low, high)` tuple is drawn for each user and
            example. Without phases, real signals stay real.
        returns_state: Whether to return the gains too, for a receiver with perfect CSI.
        seed: Fixes the sequence of draws.

    Call arguments:
        x: The signals, `[..., users, n]`, as `Transmitters` gives them.

    Returns:
        `y`, `[..., n]`, or `(y, {"h": h})` with `returns_state`. `h` is `[..., users, 1]`.

    Example:
        >>> e2e.MultipleAccessChannel([1, 0.5])([[1.0, -1.0], [1.0, 1.0]]).numpy()
        array([ 1.5, -0.5], dtype=float32)
    """

    side_values = "combine"

    def __init__(
        self,
        gains: ArrayLike,
        phases: ArrayLike | None = None,
        *,
        returns_state: bool = False,
        seed: int | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(seed=seed, **kwargs)
        self.gains = _for_each_user("gains", gains, low=0)
        self.phases: Any = None
        if isinstance(phases, tuple):
            self.phases = checks.number_or_range("phases", phases)
        elif phases is not None:
            self.phases = _for_each_user("phases", phases, len(self.gains))
        self.returns_state = checks.flag("returns_state", returns_state)

    @property
    def user_gains_db(self) -> np.ndarray:
        """What it adds to each user's SNR."""
        with np.errstate(divide="ignore"):
            return 20 * np.log10(self.gains)

    def call(self, x: tf.Tensor) -> tf.Tensor | WithSideValues:
        x, dtype = self._signal(x), self.compute_dtype
        require_users_axis(self, x, len(self.gains), "`Transmitters` gives that.")
        shape = [*shape_of(x)[:-1], 1]
        h = tf.broadcast_to(tf.constant(self.gains[:, None], dtype), shape)
        if self.phases is None:
            y = tf.reduce_sum(scaled(x, h), -2)
        else:
            if isinstance(self.phases, tuple):
                phases = draw_range(self.phases, shape, self.seed_generator, dtype)
            else:
                phases = tf.constant(self.phases[:, None], dtype)
            h = as_complex(h) * phasor(phases)
            y = tf.reduce_sum(h * as_complex(x), -2)
        return (y, {"h": h}) if self.returns_state else y

    def call_with_side_values(self, x: tf.Tensor, side: SideValues) -> tf.Tensor:
        if side.has_noise or branches.rank(side.get("no")) >= branches.rank(x):
            side.void(
                "no",
                "that describes the users' signals before `MultipleAccessChannel` adds them. Put "
                "all noise behind it.",
            )
        return run_as_declared(self, x, side)


@register
class BroadcastChannel(Brick):
    r"""Send one signal to several receivers, each with white Gaussian noise of its own.

    .. math:: y_u = x + w_u, \qquad w_u \sim \mathcal{CN}(0, N_{0,u}), \qquad
              N_{0,u} = N_0 \, 10^{d_u / 10}

    `Receivers` hands each user its own `no`, and its own `h` if `paths` gives one.

    Args:
        noise_db: :math:`d_u`: how far each receiver's noise lies above `no`. With `[10, 0]` the
            first is the far user, with 10 dB less SNR.
        paths: Layers that act on the copies `[..., users, n]` before the noise. Fading is then
            independent for each user, and `PerUser` gives each another kind.
        no: The noise variance :math:`N_0` for calls that give none.
        seed: Fixes the sequence of the noise.

    Call arguments:
        x: A real or complex signal, `[..., n]`.
        no: The noise variance. A number, or one value per example or per sample.
        training: Whether the layers of `paths` are in training.
        **side: Other side values, such as `h`.

    Returns:
        `(y, {"no": no})`, with what `paths` gives. `y` is `[..., users, n]`, and `no` lines up
        with it from the left.

    Example:
        >>> y, side = e2e.BroadcastChannel([10, 0], seed=1)(tf.zeros([50_000], tf.complex64), 0.1)
        >>> np.var(y, -1).round(1), side["no"].numpy()
        (array([1. , 0.1], dtype=float32), array([1. , 0.1], dtype=float32))
    """

    side_values = "move"
    _read_only = ("paths",)

    def __init__(
        self,
        noise_db: ArrayLike,
        paths: Steps = (),
        *,
        no: NoiseVariance | None = None,
        seed: int | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.noise_db = _for_each_user("noise_db", noise_db, low=-300, high=300)
        self.paths = Chain(paths, name="paths")
        self.no, self.seed = checked_no(no), checks.seed(seed)
        self.noise, self._notes = AWGN(seed=seed, dtype=self.dtype_policy), Notes()
        self.built = True

    @property
    def user_gains_db(self) -> np.ndarray:
        """What it adds to each user's SNR."""
        return -self.noise_db

    def side_values_taken(self) -> set[str]:
        return self.paths.side_values_taken() | {"no"}

    def call(
        self,
        x: tf.Tensor,
        no: NoiseVariance | None = None,
        training: bool | None = None,
        **side: Any,
    ) -> WithSideValues:
        return call_alone(
            self, x, {**side, "no": self.no if no is None else no, "training": training}
        )

    def call_with_side_values(self, x: tf.Tensor, side: SideValues) -> tf.Tensor:
        x = last_axis("x", as_signal("x", x, self.compute_dtype))
        axis, users = x.shape.rank - 1, len(self.noise_db)
        is_floor = self.no is not None and "no" in side.hidden
        if self.no is not None and "no" not in side:
            side["no"] = self.no
        elif not (self.no is None or is_floor or side["no"] is self.no or side.notes.stand_in_no):
            side.notes.warn_once(
                "`BroadcastChannel` has its own `no`, but the link's takes its place. To keep its "
                "own, as for a fixed noise floor, write `Chain(layer, ignores='no')`."
            )
        branches.add_axis(side, axis, users)
        y = run_step(self.paths, branches.repeated(x, axis, users), side)
        factors = tf.constant(10 ** (self.noise_db / 10), self.compute_dtype)
        if is_floor:
            own = branches.for_each_user(self.no, axis, factors)
            side.add_fixed_noise(own)
            return self.noise(y, own)
        if "no" not in side.take(self, ["no"]):
            raise ValueError(
                "`BroadcastChannel` needs the noise variance `no`: call it as `layer(x, no)`, "
                "build it with `no=...`, or put it in a `Link` with `ebno_db`."
            )
        branches.scale_coming_noise(side, axis, factors)
        return run_step(self.noise, y, side)

    def _setting(self, name: str) -> Any:
        return self.paths._setting("steps") if name == "paths" else super()._setting(name)
