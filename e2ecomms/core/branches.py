"""What becomes of side values where a signal has an axis of users, the one before time.

Values line up from the left, so one that reaches that axis has an entry for each user, and a
shorter one holds for all.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import tensorflow as tf

from .errors import label
from .side_values import Offer, SideValues, _sum
from .tensors import as_complex, as_tensor, shape_of


def rank(value: Any) -> int:
    """The number of axes, and 0 for what is no array."""
    return len(getattr(as_tensor(value) if isinstance(value, list) else value, "shape", ()))


def _map(side: SideValues, axis: int, function: Callable[[tf.Tensor], tf.Tensor]) -> None:
    """Apply `function` to each value that reaches `axis`, and to the noise that is to be added."""
    for name, value in side.items():
        if rank(value) > axis:
            side[name] = function(as_tensor(value))
    if rank(swept := side._noise.swept) > axis:
        side._noise = side._noise._replace(swept=function(as_tensor(swept)))


def repeated(value: tf.Tensor, axis: int, users: int) -> tf.Tensor:
    """`value` once for each user, on a new `axis`."""
    shape = shape_of(value)
    return tf.broadcast_to(tf.expand_dims(value, axis), [*shape[:axis], users, *shape[axis:]])


def add_axis(side: SideValues, axis: int, users: int) -> None:
    """The signal has been copied for each user."""
    _map(side, axis, lambda value: repeated(value, axis, users))


def for_each_user(no: Any, axis: int, factors: tf.Tensor) -> tf.Tensor:
    """A variance times one factor for each user."""
    no = tf.cast(as_tensor(no), factors.dtype)
    no = _with_rank(no, axis + 1)
    return no * _with_rank(factors[(*[tf.newaxis] * axis, ...)], no.shape.rank)


def scale_coming_noise(side: SideValues, axis: int, factors: tf.Tensor) -> None:
    """Each user is to get its own multiple of the link's noise. What is there already stays."""
    swept, pending, _ = side._noise
    if swept is None and pending:
        side["no"] = for_each_user(side["no"], axis, factors)
        return
    swept = side["no"] if swept is None else swept
    if pending:
        side["no"] = _sum(for_each_user(swept, axis, factors - 1), side["no"])
    side._noise = side._noise._replace(swept=for_each_user(swept, axis, factors))


def _with_rank(value: tf.Tensor, wanted: int) -> tf.Tensor:
    return value[(..., *[tf.newaxis] * (wanted - value.shape.rank))]


def branch(side: SideValues, step: Any, axis: int, user: int, users: int | None) -> SideValues:
    """The values for one user's layers in `step`. `users` is `None` if no axis holds them."""
    own = side.copy()
    # Each user has to make use of what was offered.
    copies = {id(offer): dataclasses.replace(offer) for offer in side.offers.values()}
    own.offers = {name: copies[id(offer)] for name, offer in side.offers.items()}
    own._all_offers = [copies.get(id(offer), offer) for offer in side._all_offers]
    own.user_sizes = ()
    for name, value in side.items():
        if rank(value) > axis and (users is None or as_tensor(value).shape[axis] not in (1, users)):
            own.void(name, f"it does not have one entry for each user of {label(step)}.")

    def pick(value: tf.Tensor) -> tf.Tensor:
        return value[(*[slice(None)] * axis, user if value.shape[axis] == users else 0)]

    if users is not None:
        _map(own, axis, pick)
    if rank(side.get("no")) > axis and "no" in own and as_tensor(own["no"]).shape == [1] * axis:
        own["no"] = tf.reshape(own["no"], [])  # Some layers are much faster with a scalar.
    return own


def join(side: SideValues, step: Any, branches: Sequence[SideValues], axis: int | None) -> None:
    """Bring `side` up to date. With an `axis`, the users' signals have been stacked on it."""
    for name in sorted({name for own in (side, *branches) for name in (*own, *own._flaws)}):
        _join_value(side, step, name, branches, axis)
    _join_offers(side, branches)
    noises = [own._noise for own in branches]
    if len({noise.pending for noise in noises}) > 1:
        side.void("no", f"{label(step)} has added the link's noise for only some of the users.")
    elif axis is not None and "no" in side:
        swept = None
        if any(noise.swept is not None for noise in noises):
            each = [own["no"] if own._noise.swept is None else own._noise.swept for own in branches]
            swept = _joined(each, axis)
        side._noise = noises[0]._replace(swept=swept)
    side.constant = frozenset.intersection(*(own.constant for own in branches))
    side.last_step = step


def _join_value(
    side: SideValues, step: Any, name: str, branches: Sequence[SideValues], axis: int | None
) -> None:
    values = [own.get(name) for own in branches]
    flaws = [own._flaws[name] for own in branches if name in own._flaws]
    if name == "h" and axis is not None and not any(flaw.kind == "void" for flaw in flaws):
        values = [1.0 if value is None else value for value in values]  # A user with no fading.
    joined = _joined(values, axis)
    used = [own.used_by.get(name, ()) for own in branches]
    side.used_by.pop(name, None)
    if any(used):
        side.used_by[name] = tuple(dict.fromkeys(user for users in used for user in users))
    side._flaws.pop(name, None)
    if joined is not None:
        side[name] = joined
    elif name not in side.hidden:
        side[name] = None
        side.void(name, f"the users of {label(step)} have no `{name}` in common. Use it in there.")
    if flaws:
        worst = min(flaws, key=lambda flaw: ("void", "resized", "holes", "doubtful").index(flaw[0]))
        if joined is not None or worst.kind == "void":
            side._flaws[name] = worst


def _joined(values: Sequence[Any], axis: int | None) -> Any:
    """The one value that all users hold, or else theirs on `axis`. `None` if they do not fit."""
    if all(value is values[0] for value in values) and (axis is None or rank(values[0]) <= axis):
        return values[0]
    if axis is None or any(value is None for value in values):
        return None
    tensors = [as_tensor(value) for value in values]
    own = next((v.dtype for v in values if tf.is_tensor(v)), tensors[0].dtype).real_dtype
    if any(tensor.dtype.is_complex for tensor in tensors):
        tensors = [t if t.dtype.is_complex else as_complex(tf.cast(t, own)) for t in tensors]
    else:
        tensors = [tf.cast(tensor, own) for tensor in tensors]
    longest = max(axis, *(tensor.shape.rank for tensor in tensors))
    tensors = [_with_rank(tensor, longest) for tensor in tensors]
    shape = []
    for sizes in zip(*map(shape_of, tensors), strict=True):
        known = {size for size in sizes if isinstance(size, int)} - {1}
        if len(known) > 1:
            return None
        shape.append(next((size for size in (*known, *filter(tf.is_tensor, sizes))), 1))
    return tf.stack([tf.broadcast_to(tensor, shape) for tensor in tensors], axis)


def _join_offers(side: SideValues, branches: Sequence[SideValues]) -> None:
    """Offers of the same names become one, which counts as taken if every user has taken it."""
    current = {id(offer) for own in branches for offer in own.offers.values()}
    listed = {id(offer): offer for own in branches for offer in own._all_offers}
    joined: dict[tuple[str, ...], Offer] = {}
    for offer in side.offers.values():
        offer.taken = True  # Its copies stand for it from here on.
    side._all_offers = [offer for key, offer in listed.items() if key not in current]
    for own in branches:
        for name, offer in own.offers.items():
            one = side.offers[name] = joined.setdefault(offer.names, dataclasses.replace(offer))
            one.taken &= offer.taken
            if id(offer) in listed and not any(one is other for other in side._all_offers):
                side._all_offers.append(one)


def check_sizes(side: SideValues, step: Any, sizes: Sequence[int]) -> None:
    """Warn if `step` cuts a block elsewhere than between the users that lie side by side in it."""
    known = side.user_sizes
    if len(known) == len(sizes) and sum(known) == sum(sizes) and tuple(known) != tuple(sizes):
        side.notes.warn_once(
            f"{label(step)} takes {list(sizes)} entries for its users, but they have "
            f"{list(known)}, so it mixes them up. Check the users' order and their lengths."
        )
