"""Values that travel by name beside the signal, and what becomes of them on the way.

`h` and a `no` for each sample describe the signal at one place. So each layer says, in its
attribute `side_values`, what it does to values that have one entry per sample:

- `"keep"`: its samples stay where they were. A user's layer does this unless it says otherwise.
- `"move"`: it reorders or drops samples. The values go through its `move_side_value`, or else
  through the layer itself.
- `"combine"`: it multiplies the signal by the `h` that it gives, and so does to an earlier `h`.
- `"void"`: it mixes samples. To take `h` or `no` after it is an error, unless it has changed the
  length and a later layer has restored that, as a matched filter undoes a pulse.

A layer that does more, such as a container or a source of noise, has `call_with_side_values`.
"""

import contextlib
import contextvars
import dataclasses
from collections.abc import Callable, Collection, Iterator
from typing import Any, Literal, NamedTuple, Self

import keras
import tensorflow as tf

from .errors import label, warn
from .tensors import align, as_complex, as_tensor, energy, require

_CHANNEL_STATE = ("h", "no")
_NEVER_PER_SAMPLE = ("taps", "training")
# While a link builds or measures itself, its `no` is a stand-in that is worth no warning. That also
# holds inside an `IDDReceiver`, which keeps notes of its own.
_STAND_IN_NO = contextvars.ContextVar("stand_in_no", default=False)


class Notes:
    """What a link remembers from call to call: its warnings, and its findings on users' layers."""

    def __init__(self) -> None:
        self.warned: set[str] = set()
        self.findings: dict[Any, bool] = {}

    @property
    def stand_in_no(self) -> bool:
        return _STAND_IN_NO.get()

    def warn_once(self, message: str) -> None:
        if message not in self.warned:
            warn(message)
            self.warned.add(message)

    @contextlib.contextmanager
    def with_stand_in_no(self) -> Iterator[None]:
        before = _STAND_IN_NO.set(True)
        try:
            yield
        finally:
            _STAND_IN_NO.reset(before)


@dataclasses.dataclass
class Offer:
    """The values that one layer gave, and whether any has been taken."""

    giver: Any
    names: tuple[str, ...]
    taken: bool = False


class _Flaw(NamedTuple):
    """Why a value may not describe the signal any more."""

    # "void" never does; "resized" does if it fits again; "holes" where it is not NaN.
    kind: Literal["void", "resized", "holes", "doubtful"]
    reason: str


class _Noise(NamedTuple):
    """How the `no` that receivers get comes about."""

    swept: Any = None  # What layers of noise add, where that is not what receivers get.
    pending: bool = True  # Whether `no` counts noise that is still to be added.
    added_by: Any = None  # The layer that added it, if no known gain has come since.


def is_per_sample(value: Any, x: Any) -> bool:
    """Whether `value` has an entry for each sample along the last axis of `x`."""
    ours: Any = getattr(value, "shape", ())
    theirs: Any = getattr(x, "shape", ())
    if getattr(ours, "rank", 0) is None or getattr(theirs, "rank", 0) is None:
        return False
    return len(ours) >= len(theirs) > 0 and ours[-1] == theirs[-1] != 1


class SideValues(dict[str, Any]):
    """The side values at one place in a chain, with who gave them and what has become of them."""

    def __init__(self, values: Any = (), notes: Notes | None = None) -> None:
        # What is `None` is left out, so that a layer's own default applies.
        super().__init__({name: v for name, v in dict(values).items() if v is not None})
        self.notes = notes or Notes()
        self.hidden: frozenset[str] = frozenset()
        # These have an entry for each sample, but the same for all of an example.
        self.constant: frozenset[str] = frozenset()
        self.last_step: Any = None
        # The entries of each user, where they lie side by side in the signal.
        self.user_sizes: tuple[int, ...] = ()
        self.offers: dict[str, Offer] = {}
        self.used_by: dict[str, tuple[Any, ...]] = {}
        self._all_offers: list[Offer] = []
        self._flaws: dict[str, _Flaw] = {}
        self._noise = _Noise()

    def copy(self) -> Self:
        """The same values, to go on with. What is taken from the copy counts as taken."""
        other = type(self)()
        other.update(self)
        for name, value in vars(self).items():
            setattr(other, name, value.copy() if isinstance(value, dict | list) else value)
        return other

    def changed_from(self, given: dict[str, Any]) -> dict[str, Any]:
        return {name: value for name, value in self.items() if value is not given.get(name)}

    def give(self, step: Any, values: dict[str, Any], estimates: bool = False) -> None:
        """Add what `step` gave. With `estimates`, its `no` is of noise already there."""
        if "no" in values:
            swept = self.get("no") if self._noise.swept is None else self._noise.swept
            is_in_signal = estimates and not self._noise.pending
            self._noise = _Noise(swept, pending=False) if is_in_signal else _Noise()
        self.update(values)
        self.hidden = self.hidden.difference(values)
        self.constant = self.constant.difference(values)
        # `no` comes along with most things, and its absence at the end would be an error anyway.
        offer = Offer(step, tuple(name for name in values if name != "no"))
        if offer.names and not getattr(step, "optional_side_values", False):
            self._all_offers.append(offer)
        for name in values:
            self._flaws.pop(name, None)
            self.used_by.pop(name, None)
        self.offers.update(dict.fromkeys(offer.names, offer))

    def take(self, step: Any, names: Collection[str], x: Any = None) -> dict[str, Any]:
        """Those of `names` that there are, for `step` to use on the signal `x`."""
        taken = {}
        for name in sorted(set(names) - self.hidden):
            if name in self._flaws:
                self._check(step, name, x)
            if name in self:
                taken[name] = self[name]
                self.used_by[name] = (*self.used_by.get(name, ()), step)
            if name in self.offers:
                self.offers[name].taken = True
        return taken

    def _check(self, step: Any, name: str, x: Any) -> None:
        kind, reason = self._flaws[name]
        problem = f"{label(step)} takes `{name}`, but {reason}"
        if kind == "doubtful":
            self.notes.warn_once(problem)
        elif kind == "holes":
            value = self[name]
            if not isinstance(value, keras.KerasTensor):
                require(tf.equal(value, value), energy(value), problem.rstrip("."))
        elif kind == "void" or not (x is None or is_per_sample(self[name], x)):
            raise ValueError(problem)

    @contextlib.contextmanager
    def hiding(self, names: Collection[str]) -> Iterator[None]:
        """Let `names` pass by untouched, on purpose."""
        before = self.hidden
        self.hidden |= set(names)
        yield
        self.hidden = before
        for name in self.offers.keys() & names:
            self.offers[name].taken = True

    def warn_of_untaken(self) -> None:
        """At the end of a link: warn of each layer whose values reached no other."""
        for offer in self._all_offers:
            if not offer.taken:
                names = " and ".join(f"`{name}`" for name in offer.names)
                self.notes.warn_once(
                    f"{label(offer.giver)} gives {names}, which no later layer takes. Add one that "
                    "does, such as `LMMSEEqualizer` for `h`. If that is meant, wrap a later layer "
                    f"as `Chain(layer, ignores={offer.names[-1]!r})`."
                )

    def per_sample(self, x: Any) -> list[str]:
        """The names of the values that have an entry for each sample of `x`."""
        names = self.keys() - self.hidden - set(_NEVER_PER_SAMPLE)
        return sorted(name for name in names if is_per_sample(self[name], x))

    def move(self, x: Any, function: Callable[[Any], Any], holes: str | None = None) -> None:
        """Move the values with the samples of `x`. `holes` says why `function` may give NaN."""
        for name in self.per_sample(x):
            self[name] = function(self[name])
            if holes:
                self._flaws[name] = _Flaw("holes", holes)
            elif name in self._flaws and self._flaws[name].kind == "resized":
                del self._flaws[name]
        if is_per_sample(self._noise.swept, x):
            self._noise = self._noise._replace(swept=function(self._noise.swept))

    def leave_behind(self, step: Any, x: Any, y: Any) -> None:
        """`step` has mixed the samples of `x` into `y`."""
        for name in self.per_sample(x):
            reason = (
                f"that describes the samples before {label(step)}, which mixes them. Change the "
                f"order of the layers, or estimate `{name}` afterwards. If it still holds, write "
                f"`Chain(layer, ignores={name!r})` for {label(step)}."
            )
            if name in self.constant:
                self[name] = self[name][..., :1]
            elif is_per_sample(self[name], y):
                (self.void if name in _CHANNEL_STATE else self.doubt)(name, reason)
            elif name in _CHANNEL_STATE:
                self._flaws.setdefault(name, _Flaw("resized", reason))

    def void(self, name: str, reason: str) -> None:
        """Make it an error to take `name`."""
        if name in self and name not in self.hidden:
            del self[name]
            self._flaws[name] = _Flaw("void", reason)

    def doubt(self, name: str, reason: str) -> None:
        """Make it a warning to take `name`."""
        if name in self and name not in self.hidden:
            self._flaws.setdefault(name, _Flaw("doubtful", reason))

    def doubt_for_unknown_gains(self, name: str, step: Any) -> None:
        self.doubt(
            name,
            f"that leaves out the gains of {label(step)}. Have it give them, with "
            "`returns_state=True`. If they are meant to be unknown, write "
            f"`Chain(layer, ignores={name!r})` for {label(step)}.",
        )

    def is_unused(self, name: str) -> bool:
        """Whether `name` was given, void or not, and no layer has made use of it yet."""
        is_there = (name in self or name in self._flaws) and name not in self.hidden
        return is_there and name not in self.used_by

    def give_gains(self, step: Any, values: dict[str, Any], x: Any) -> None:
        """Like `give`, for a `step` that multiplied `x` by `values["h"]`, or by unknown gains."""
        gain, flaw = values.get("h"), self._flaws.get("h")
        has_earlier, earlier, offer = self.is_unused("h"), self.get("h"), self.offers.get("h")
        if gain is None and has_earlier:
            self.doubt_for_unknown_gains("h", step)
        if gain is not None and len(gain.shape) <= len(x.shape):
            self.scale_noise(gain)
        elif gain is not None and self.has_noise:
            self.doubt(
                "no",
                f"the noise before {label(step)} has gone through its matrix, and is not white any "
                "more. Add the noise after it.",
            )
        self.give(step, values)
        if gain is None or not has_earlier:
            return
        if offer is not None:
            offer.taken = True
        product = None if earlier is None else _product(earlier, gain, x)
        if product is not None:
            self["h"] = product
        elif earlier is not None:
            shapes = f"{tuple(as_tensor(earlier).shape)} and {tuple(gain.shape)}"
            self.void("h", f"the gains before {label(step)} and its own do not fit: {shapes}.")
        else:
            del self["h"]
        if flaw is not None and "h" not in self._flaws:
            self._flaws["h"] = flaw

    @property
    def has_noise(self) -> bool:
        """Whether one of our layers has added noise that `no` describes."""
        return "no" in self and not (self._noise.pending and self._noise.swept is None)

    def scale_noise(self, gain: Any) -> None:
        """The noise that is in the signal already has been multiplied by `gain`."""
        swept, pending, _ = self._noise
        if not self.has_noise:
            return
        swept = self["no"] if swept is None else swept
        power, self.constant = energy(gain), self.constant - {"no"}
        to_come = align(swept, power) if pending else 0
        self["no"] = power * (align(self["no"], power) - to_come) + to_come
        self._noise = _Noise(swept, pending)

    def add_swept_noise(self, step: Any) -> dict[str, Any]:
        """The `no` that a layer of noise is to add, if there is one. Receivers get the sum."""
        taken, (swept, pending, added_by) = self.take(step, ["no"]), self._noise
        if not taken:
            return taken
        # A layer whose own `no` is overridden has a warning that says more.
        have_own = any(getattr(layer, "no", None) is not None for layer in (added_by, step))
        if added_by is not None and not (have_own or self.notes.stand_in_no):
            self.notes.warn_once(
                f"{label(added_by)} and {label(step)} each add the link's `no`, so there is twice "
                "the noise that the receiver assumes. For a fixed noise floor, write "
                "`Chain(AWGN(no=...), ignores='no')`."
            )
        elif not pending and added_by is None:
            self["no"] = _sum(self["no"], swept)
        self._noise = _Noise(swept, False, step)
        return taken if swept is None else {"no": swept}

    def add_fixed_noise(self, variance: Any) -> None:
        """Count a noise floor in the `no` that receivers get."""
        if "no" in self:
            if self._noise.swept is None:
                self._noise = self._noise._replace(swept=self["no"])
            self["no"] = _sum(self["no"], variance)


def _sum(a: Any, b: Any) -> Any:
    """Two variances that line up from the left."""
    a, b = (one if hasattr(one, "shape") else as_tensor(one) for one in (a, b))
    if len(a.shape) < len(b.shape):
        a, b = b, a
    return a + align(b, a)


def _product(earlier: Any, gain: Any, x: Any) -> Any:
    """The gain of two flat channels in a row, or `None` if they are not on the same samples."""
    earlier = earlier if hasattr(earlier, "shape") else as_tensor(earlier)
    if max(len(earlier.shape), len(gain.shape)) > len(x.shape):
        return None
    if len(earlier.shape) < len(gain.shape):
        earlier = align(earlier, gain)
    elif len(gain.shape) < len(earlier.shape):
        gain = align(gain, earlier)
    if len({one.shape[-1] for one in (earlier, gain) if len(one.shape)} - {1}) > 1:
        return None
    if earlier.dtype != gain.dtype:
        earlier, gain = as_complex(earlier), as_complex(gain)
    return earlier * gain
