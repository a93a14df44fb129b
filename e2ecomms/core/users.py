"""Containers that give each user its own layers.

Signals of several users are stacked on the axis before time, like those of antennas. Bits and LLRs
may differ in number, so they lie side by side on the last axis.
"""

from collections.abc import Sequence
from typing import Any, ClassVar

import tensorflow as tf

from . import branches, checks
from .chain import Chain, innermost
from .errors import label
from .layer import System, register
from .routing import run_step, run_steps
from .side_values import Notes, SideValues
from .tensors import as_complex, as_signal, as_tensor, last_axis
from .types import NoiseVariance, Step, Steps


def chain_for_each(name: str, steps: Any, users: int | None = None) -> list[Chain]:
    """The argument `name`, which has a layer or a list of layers for each user."""
    if not isinstance(steps, list | tuple) or not steps or users not in (None, len(steps)):
        who = "user" if users is None else f"of the {users} users"
        raise TypeError(f"`{name}` must be a list with the layers of each {who}, got {steps!r}.")
    return [Chain(own, name=f"{name}_{user}") for user, own in enumerate(steps)]


def saved_steps(chains: Sequence[Chain]) -> list[Any]:
    """What `chain_for_each` takes to build `chains` again."""
    return [chain._setting("steps") for chain in chains]


def checked_sizes(name: str, sizes: Any, users: int | None = None) -> list[int]:
    """A positive integer for each user."""
    shape = checks.array(name, sizes).shape
    if len(shape) != 1 or not shape[0] or users not in (None, shape[0]):
        who = "user" if users is None else f"of the {users} users"
        raise ValueError(f"`{name}` must be a list with a number for each {who}, got {sizes!r}.")
    return [checks.integer(name, size) for size in sizes]


def require_users_axis(step: Any, x: tf.Tensor, users: int, mend: str) -> None:
    # An axis of unknown length is the batch, whatever size that happens to have.
    if x.shape.rank < 2 or x.shape[-2] != users:
        raise ValueError(
            f"{label(step)} needs a signal of shape [..., {users}, n], with its users on the axis "
            f"before time, got {tuple(x.shape)}. {mend}"
        )


def call_alone(layer: Any, x: Any, given: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """The output of a container outside a chain, and the side values that it has changed."""
    y, after = run_steps([layer], x, given, layer._notes)
    return y, after.changed_from(given)


class _Parallel(System):
    """Runs each user's layers on its part of the input, with its part of the side values."""

    side_values = "keep"  # It is its layers that do something to them.
    _mend: ClassVar[str] = ""  # For an input with no axis of users.

    def __init__(self, steps: Sequence[Steps], **kwargs: Any) -> None:
        chains = chain_for_each("steps", steps)
        super().__init__(**kwargs)
        self.steps, self._notes = chains, Notes()
        self.built = True  # Each layer builds itself when the signal first reaches it.

    def __getitem__(self, user: int) -> Chain:
        return list(self.steps)[user]

    def chain_of_each_user(self) -> list[Chain]:
        return list(self.steps)

    def _selector(self, user: int) -> Step:
        """A step that gives this user's part of the input."""
        return lambda x: self._parts(as_tensor(x), SideValues())[user]

    @property
    def _sizes(self) -> list[int] | None:
        """Each user's entries, if they lie side by side in the input."""
        return None

    @property
    def _stacks(self) -> bool:
        """Whether the output has an axis of users."""
        raise NotImplementedError

    def side_values_taken(self) -> set[str]:
        return {name for chain in self.steps for name in chain.side_values_taken()}

    def call(
        self,
        x: tf.Tensor,
        no: NoiseVariance | None = None,
        training: bool | None = None,
        **side: Any,
    ) -> Any:
        y, added = call_alone(self, x, {**side, "no": no, "training": training})
        return (y, added) if added and self._stacks else y

    def call_with_side_values(self, x: Any, side: SideValues) -> tf.Tensor:
        parts = self._parts(as_tensor(x), side)
        users = len(parts) if self._sizes is None else None
        owns = [
            branches.branch(side, self, p.shape.rank - 1, u, users) for u, p in enumerate(parts)
        ]
        outputs = [as_tensor(y) for y in map(run_step, self.steps, parts, owns)]
        if len({y.dtype.real_dtype for y in outputs}) > 1:
            outputs = [as_signal("y", y, self.compute_dtype) for y in outputs]
        if any(y.dtype.is_complex for y in outputs):
            outputs = [as_complex(y) for y in outputs]
        self._require_fit([y.shape for y in outputs])
        branches.join(side, self, owns, outputs[0].shape.rank - 1 if self._stacks else None)
        if self._stacks:
            self._doubt_unknown_gains(side, owns)
            side.user_sizes = ()
            return tf.stack(outputs, -2)
        side.user_sizes = tuple(y.shape[-1] or 0 for y in outputs)
        return tf.concat(outputs, -1)

    def _parts(self, x: tf.Tensor, side: SideValues) -> list[tf.Tensor]:
        if self._sizes is None:
            require_users_axis(self, x, len(self.steps), self._mend)
            return tf.unstack(x, axis=-2)
        branches.check_sizes(side, self, self._sizes)
        return tf.split(last_axis("x", x, sum(self._sizes)), self._sizes, -1)

    def _require_fit(self, shapes: list[tf.TensorShape]) -> None:
        end = None if self._stacks else -1
        if not all(shape[:end].is_compatible_with(shapes[0][:end]) for shape in shapes):
            raise ValueError(
                f"The users of {label(self)} must give outputs of one shape, got "
                f"{', '.join(str(tuple(shape)) for shape in shapes)}."
                + " Users that send at once fill equally many samples."
                * self._stacks
            )

    def _doubt_unknown_gains(self, side: SideValues, owns: Sequence[SideValues]) -> None:
        """A user that gives no `h` has got the gain 1, which is wrong if it does fade."""
        for chain, own in zip(self.steps, owns, strict=True):
            for step in () if "h" in own else innermost([chain]):
                if getattr(step, "side_values", None) == "combine":
                    side.doubt_for_unknown_gains("h", step)

    def _setting(self, name: str) -> Any:
        return saved_steps(self.steps) if name == "steps" else super()._setting(name)


@register
class Transmitters(_Parallel):
    r"""A transmitter for each user: from their bits, side by side, to a signal of each.

    .. math:: x_u = f_u(b_u)

    Index it to get one user's layers.

    Args:
        steps: For each user a layer, or a list of layers. All must send equally many samples.
        num_bits: The bits of each user, as the `Link` has them.

    Call arguments:
        x: Bits, `[..., sum(num_bits)]`.
        no: The noise variance, for the layers that take it.
        training: Whether the layers are in training.
        **side: Other side values.

    Returns:
        The signals, `[..., users, n]`.

    Example:
        >>> bpsk, pam4 = (e2e.Mapper(e2e.Constellation.pam(m)) for m in (1, 2))
        >>> e2e.Transmitters([bpsk, pam4], [2, 4])([0, 1, 0, 0, 0, 1]).numpy().round(2)
        array([[ 1.  , -1.  ],
               [ 0.45,  1.34]], dtype=float32)
    """

    sends_apart = True  # For the energy of each user.
    _stacks = True

    def __init__(self, steps: Sequence[Steps], num_bits: Sequence[int], **kwargs: Any) -> None:
        super().__init__(steps, **kwargs)
        self.num_bits = checked_sizes("num_bits", num_bits, len(steps))

    @property
    def _sizes(self) -> list[int]:
        return list(self.num_bits)


@register
class Receivers(_Parallel):
    r"""A receiver for each user: from a signal of each to their LLRs, side by side.

    .. math:: L_u = f_u(y_u, N_{0,u}, h_u)

    Each gets its own part of the side values that have an axis of users. Index it to get one
    user's layers.

    Args:
        steps: For each user a layer, or a list of layers.

    Call arguments:
        x: The received signals, `[..., users, n]`.
        no: The noise variance. A number, or one value per example, per user or per sample.
        training: Whether the layers are in training.
        **side: Other side values, such as `h`.

    Returns:
        The users' LLRs, one after the other on the last axis.

    Example:
        >>> demapper = e2e.Demapper(e2e.Constellation.pam(1))
        >>> e2e.Receivers([demapper, demapper])([[1.0], [1.0]], no=[4.0, 0.4]).numpy().round(3)
        array([ -1., -10.], dtype=float32)
    """

    _mend = "A `BroadcastChannel` gives that. For one receiver of all users, see `JointDemapper`."
    _stacks = False


@register
class PerUser(_Parallel):
    r"""Different layers for each user, such as its own code or its own kind of fading.

    .. math:: y_u = f_u(x_u)

    The output is laid out like the input: signals on an axis of users, or with `sizes`, bits or
    LLRs side by side. Of signals, the side values that the users' layers give are stacked too, and
    a user with no `h` gets the gain 1. Index it to get one user's layers.

    Args:
        steps: For each user a layer, or a list of layers. An empty list does nothing.
        sizes: The entries of each user, if they lie side by side on the last axis.

    Call arguments:
        x: `[..., users, n]`, or `[..., sum(sizes)]`.
        no: The noise variance, for the layers that take it.
        training: Whether the layers are in training.
        **side: Other side values.

    Returns:
        The users' outputs. If their layers give side values for signals, `(y, {name: value})`.

    Example:
        >>> parity = e2e.LinearEncoder(e2e.LinearCode([[1, 1, 1]]))
        >>> e2e.PerUser([parity, []], sizes=[2, 1])([1.0, 1.0, 1.0]).numpy()
        array([1., 1., 0., 1.], dtype=float32)
    """

    _mend = "For bits or LLRs that lie side by side, give it `sizes`."

    def __init__(
        self, steps: Sequence[Steps], sizes: Sequence[int] | None = None, **kwargs: Any
    ) -> None:
        super().__init__(steps, **kwargs)
        self.sizes = None if sizes is None else checked_sizes("sizes", sizes, len(steps))

    @property
    def _sizes(self) -> list[int] | None:
        return None if self.sizes is None else list(self.sizes)

    @property
    def _stacks(self) -> bool:
        return self.sizes is None
