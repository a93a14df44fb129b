"""Decoding users one after the other."""

from collections.abc import Sequence
from typing import Any

import tensorflow as tf

from ...core import checks
from ...core.chain import Chain, innermost
from ...core.layer import Brick, register
from ...core.routing import run_steps
from ...core.side_values import Notes, SideValues
from ...core.tensors import as_bits
from ...core.types import NoiseVariance, Steps
from ...core.users import call_alone, chain_for_each, checked_sizes, saved_steps
from ...modulation.marginals import LARGEST_PRIOR
from ...modulation.multiplexing import checked_user, demultiplex, multiplex, user_sizes
from .joint import JointDemapper


@register
class SuccessiveCancellation(Brick):
    r"""Successive interference cancellation (SIC), through each user's decoder.

    .. math:: L_u = \operatorname{decode}_u\big(\operatorname{demap}_u(y \mid \hat c_v, v < u)\big),
              \qquad \hat c_u = \operatorname{encode}_u(L_u > 0)

    The codewords :math:`\hat c_v` of the earlier users reach the demapper as certain priors. Where
    signals add, that is the same as subtracting them, and it also holds for a joint constellation
    that is no sum. A wrong decision spreads to the later users. Decisions have no gradient.

    Args:
        demapper: A `JointDemapper`, for multiple access. For a broadcast, any demapper of the
            joint constellation that takes `prior`, or a list such as
            `[LMMSEEqualizer(), Demapper(points)]`.
        decoders: For each user, the layers from its LLRs to those of its information bits, such as
            `[Deinterleaver(shuffle), BPDecoder(code)]`. An empty list is an uncoded user.
        encoders: For each user, the layers from its information bits to those that are mapped.
        m: The bits of each user in a symbol, as the `Multiplexer` has them. A `JointDemapper`
            knows them.
        order: The users in the order of decoding. By default 0, 1, and so on.
        user: The only user whose LLRs to return. Decoding ends with it.

    Call arguments:
        y: Received symbols, `[..., n]`.
        no: The noise variance.
        training: Whether the layers are in training.
        **side: Other side values for the demapper, such as `h`.

    Returns:
        The decoders' LLRs side by side, in the order of the users, or those of `user`.

    Example:
        >>> code = e2e.LinearCode([[1, 1, 0], [0, 1, 1]])  # Each bit is sent three times.
        >>> demapper = e2e.JointDemapper([e2e.Constellation.pam(1)] * 2)
        >>> decoders, encoders = [e2e.MLDecoder(code), []], [e2e.LinearEncoder(code), []]
        >>> receiver = e2e.SuccessiveCancellation(demapper, decoders, encoders)
        >>> (receiver([0.0, 2.0, 0.0], 0.1, h=[[1.0], [1.0]]) > 0).numpy()
        array([False,  True, False,  True])
    """

    def __init__(
        self,
        demapper: Steps,
        decoders: Sequence[Steps],
        encoders: Sequence[Steps],
        *,
        m: Sequence[int] | None = None,
        order: Sequence[int] | None = None,
        user: int | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.demapper = Chain(demapper, name="demapper")
        if not self.demapper.takes("prior"):
            raise TypeError(
                "`demapper` must take `prior`, as `JointDemapper` and `Demapper` do: that is how "
                "it learns of the users that have been decoded."
            )
        self.m = None if m is None else checked_sizes("m", m)
        joint = self._joint()
        if (joint is None and m is None) or (joint and self.m not in (None, list(joint.m))):
            raise ValueError(
                "`m` must give the bits of each user in a symbol, and may be left out only for a "
                f"`JointDemapper`, which knows them; got {m!r}."
            )
        users = len(self._bits())
        self.decoders = chain_for_each("decoders", decoders, users)
        self.encoders = chain_for_each("encoders", encoders, users)
        self.order = None if order is None else [checks.integer("order", one, 0) for one in order]
        if self.order is not None and sorted(self.order) != list(range(users)):
            raise ValueError(f"`order` must hold each of the {users} users once, got {order!r}.")
        self.user, self._notes = checked_user(user, users), Notes()
        self.built = True  # Each layer builds itself when the signal first reaches it.

    def _joint(self) -> JointDemapper | None:
        return next((s for s in innermost([self.demapper]) if isinstance(s, JointDemapper)), None)

    def _bits(self) -> list[int]:
        return list(self.m or self._joint().m)  # type: ignore[union-attr]

    def side_values_taken(self) -> set[str]:
        chains = self.demapper, *self.decoders, *self.encoders
        return {name for chain in chains for name in chain.side_values_taken()} - {"prior"}

    def call(
        self,
        y: tf.Tensor,
        no: NoiseVariance | None = None,
        training: bool | None = None,
        **side: Any,
    ) -> tf.Tensor:
        return call_alone(self, y, {**side, "no": no, "training": training})[0]

    def call_with_side_values(self, y: tf.Tensor, side: SideValues) -> tf.Tensor:
        order: Any = self.order or range(len(self.decoders))
        priors: list[tf.Tensor] = []
        found: dict[int, tf.Tensor] = {}
        for user in order:
            llrs, after = self._demap(y, side, priors)
            found[user] = run_steps([self.decoders[user]], llrs[user], after)[0]
            if user in (self.user, order[-1]):
                break
            priors = priors or [tf.zeros_like(llr) for llr in llrs]
            priors[user] = self._as_known(user, found[user], llrs[user], after)
        if self.user is None:
            outputs = [found[user] for user in sorted(found)]
        else:
            outputs = [found[self.user]]
        llr = tf.concat(outputs, -1)
        side.leave_behind(self, y, llr)
        side.user_sizes, side.last_step = tuple(one.shape[-1] or 0 for one in outputs), self
        return llr

    def _demap(
        self, y: tf.Tensor, side: SideValues, priors: list[tf.Tensor]
    ) -> tuple[list[tf.Tensor], SideValues]:
        """Each user's LLRs, and the side values after the demapper."""
        m, is_by_user, side = self._bits(), self._joint() is not None, side.copy()
        if priors:
            prior = tf.concat(priors, -1)
            side["prior"] = prior if is_by_user else multiplex(prior, m)
        llr, after = run_steps([self.demapper], y, side)
        after.pop("prior", None)
        after.user_sizes = ()
        if is_by_user:
            return tf.split(llr, user_sizes(llr, m), -1), after
        own = getattr(after.last_step, "m", sum(m))
        if own != sum(m):
            raise ValueError(f"`m` must add up to the demapper's {own} bits per symbol, got {m}.")
        return demultiplex(llr, m), after

    def _as_known(self, user: int, llr: tf.Tensor, like: tf.Tensor, side: SideValues) -> tf.Tensor:
        """The prior which says that the decided message was sent."""
        bits, _ = run_steps([self.encoders[user]], tf.cast(llr > 0, llr.dtype), side)
        if not like.shape.is_compatible_with(bits.shape):
            raise ValueError(
                f"`encoders[{user}]` must give the bits that were mapped, of shape "
                f"{tuple(like.shape)}, got {tuple(bits.shape)}. It undoes `decoders[{user}]`, and "
                "holds no mapper."
            )
        bits = as_bits(f"encoders[{user}](bits)", bits, like.dtype)
        return LARGEST_PRIOR * (2 * tf.stop_gradient(bits) - 1)

    def _setting(self, name: str) -> Any:
        if name == "demapper":
            return self.demapper._setting("steps")
        if name in ("decoders", "encoders"):
            return saved_steps(getattr(self, name))
        return super()._setting(name)
