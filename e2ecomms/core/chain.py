"""Layers in a row, with side values that travel by name."""

import weakref
from collections.abc import Sequence
from typing import Any

import keras
import tensorflow as tf

from . import checks
from .errors import label
from .export import export_with, spec_like
from .files import PathLike
from .internals import sublayers
from .layer import Brick, System, register
from .routing import is_sequential, names_taken, run_step, run_steps
from .side_values import Notes, SideValues
from .types import NoiseVariance, Step, Steps, TensorLike

# The link that can build each chain. It is kept out of the chain, which Keras saves and copies.
_OWNERS: "weakref.WeakKeyDictionary[Chain, weakref.ref]" = weakref.WeakKeyDictionary()


def as_steps(name: str, part: Any) -> list[Step]:
    """A layer, a callable or nested lists of them, as one flat list."""
    if isinstance(part, Chain) and not part.ignores:
        return list(part.steps)
    if isinstance(part, list | tuple):
        return [step for item in part for step in as_steps(name, item)]
    if isinstance(part, type):
        raise TypeError(f"`{name}` must hold layers, got the class: write `{part.__name__}(...)`.")
    if not callable(part):
        raise TypeError(f"`{name}` must be a layer, a callable or a list of them, got {part!r}.")
    return [part]


def innermost(steps: Sequence[Any], user: int | None = None) -> list[Step]:
    """`steps`, with the layers of each `Chain`, `Sequential` and `PerUser` in its place.

    Those of several users lie side by side and do not run in turn. `user` keeps only one's.
    """
    found = []
    for step in steps:
        if isinstance(step, Chain) or is_sequential(step):
            found += innermost(step.steps if isinstance(step, Chain) else step.layers, user)
        elif hasattr(step, "chain_of_each_user"):
            chains = step.chain_of_each_user()
            found += innermost(chains if user is None else chains[user : user + 1], user)
        else:
            found.append(step)
    return found


class _Inputs:
    """What a chain was first called on, in an object that Keras does not look into."""

    specs: list[tf.TensorSpec] | None = None


@register
class Chain(System):
    r"""Layers that are applied in turn, with side values. Each part of a `Link` is one.

    .. math:: y = f_L(\dots f_2(f_1(x)))

    Each side value goes to the layers whose `call` has an argument of that name. A layer adds to
    them by returning `(signal, {name: value})`. Index a chain, or unpack it, to get its layers.

    Args:
        steps: A layer, or a list of layers and other callables.
        returns_side_values: Whether to return `(signal, {name: value})` if layers gave any.
        ignores: The name of a side value, or a list of names, to pass by these layers untouched.
            They keep their own settings, and the link does not warn that the value goes unused.

    Call arguments:
        x: The signal, as the first layer takes it.
        no: The noise variance.
        training: Whether the layers are in training.
        **side: Other side values, such as `h`.

    Returns:
        What the last layer gives.

    Example:
        >>> floor = e2e.Chain(e2e.AWGN(no=0.001), ignores="no")
        >>> channel = e2e.Chain([floor, e2e.AWGN()], returns_side_values=True)
        >>> y, side = channel([1.0, -1.0], no=0.1)
        >>> round(float(side["no"]), 3)
        0.101
    """

    side_values = "keep"  # It is its layers that do something to them.
    _added = ("ignores",)

    def __init__(
        self,
        steps: Steps,
        returns_side_values: bool = False,
        *,
        ignores: str | Sequence[str] | None = None,
        **kwargs: Any,
    ) -> None:
        flat = as_steps(kwargs.get("name", "steps"), steps)
        super().__init__(**kwargs)
        self.steps: list[Any] = flat
        self.returns_side_values = checks.flag("returns_side_values", returns_side_values)
        names = ignores if isinstance(ignores, list | tuple) else [ignores] * (ignores is not None)
        self.ignores = tuple(checks.instance("ignores", name, str) for name in names) or None
        self._first_inputs, self._notes = _Inputs(), Notes()
        self.built = True  # Each layer builds itself when the signal first reaches it.

    def __getitem__(self, index: Any) -> Any:
        return list(self.steps)[index]

    def belongs_to(self, owner: keras.Model) -> None:
        """Name the model whose `build` creates the weights of this chain."""
        _OWNERS[self] = weakref.ref(owner)

    @property
    def only_layers(self) -> bool:
        """Whether Keras knows every step, with its weights."""
        return all(isinstance(step, keras.layers.Layer) for step in innermost(self.steps))

    def side_values_taken(self) -> set[str]:
        """The names that any step takes, and those that are ignored on purpose."""
        return {name for step in self.steps for name in names_taken(step)} | {*(self.ignores or ())}

    def takes(self, name: str) -> bool:
        """Whether the side value `name` reaches any layer."""
        return _reaches(self, name)

    def run(self, x: TensorLike, side: dict[str, Any]) -> tuple[Any, SideValues]:
        """The output signal, and the side values that go with it."""
        if self._first_inputs.specs is None:
            self._note_inputs(x, side)
        return run_steps([self], x, side, self._notes)

    def call_with_side_values(self, x: Any, side: SideValues) -> Any:
        with side.hiding(self.ignores or ()):
            for step in self.steps:
                x = run_step(step, x, side)
        return x

    def call(
        self,
        x: tf.Tensor,
        no: NoiseVariance | None = None,
        training: bool | None = None,
        **side: Any,
    ) -> Any:
        given = {**side, "no": no, "training": training}
        y, after = self.run(x, given)
        added = after.changed_from(given)
        return (y, added) if added and self.returns_side_values else y

    def require_weights(self) -> None:
        """Create the weights of layers that no signal has reached yet, or say that it cannot."""
        owner = _OWNERS[self]() if self in _OWNERS else None
        if owner is not None and not owner.built:
            owner.build()
        for step in innermost(self.steps):
            if isinstance(step, keras.layers.Layer) and not step.built:
                for layer in (step, *sublayers(step)):
                    if not (layer.built or isinstance(layer, Brick)) and _has_build(layer):
                        raise ValueError(
                            f"{label(layer)} in the {self.name} has no weights yet. Call the link "
                            "or this part once, so that they are created."
                        )

    def load_weights(self, *args: Any, **kwargs: Any) -> None:
        self.require_weights()
        super().load_weights(*args, **kwargs)

    def save_weights(self, *args: Any, **kwargs: Any) -> None:
        self.require_weights()
        super().save_weights(*args, **kwargs)

    def set_weights(self, weights: Sequence[Any]) -> None:
        self.require_weights()
        super().set_weights(weights)

    def get_weights(self) -> list[Any]:
        self.require_weights()
        return super().get_weights()

    def save(self, *args: Any, **kwargs: Any) -> None:
        self.require_weights()
        super().save(*args, **kwargs)

    def _note_inputs(self, x: Any, side: dict[str, Any]) -> None:
        if tf.is_tensor(x) and x.shape.rank:
            given = {
                n: v for n, v in side.items() if n not in ("no", "training") and tf.is_tensor(v)
            }
            self._first_inputs.specs = [
                spec_like("x", x if x.shape.rank > 1 else x[tf.newaxis]),
                *(spec_like(name, value) for name, value in given.items() if self.takes(name)),
            ]

    def export(self, filepath: PathLike, *args: Any, **kwargs: Any) -> None:
        """Write a SavedModel that runs without this package.

        Its `serve` takes the signal `[batch, n]`, then a scalar `no` if the layers cannot do
        without, then the side values that they take from earlier parts of the link.
        """
        if kwargs.get("input_signature") is not None:
            super().export(filepath, *args, **kwargs)
            return
        if self._first_inputs.specs is None:
            raise ValueError(
                f"The shape of the {self.name}'s input is not known yet. Call the link once, or "
                "give `input_signature`."
            )
        x, *side = self._first_inputs.specs
        try:
            run = tf.function(lambda x, side: self.run(x, side)[0], autograph=False)
            run.get_concrete_function(x, {s.name: s for s in side})
        except (TypeError, ValueError):  # Any other cause will show again in the export.
            side.insert(0, tf.TensorSpec([], x.dtype.real_dtype, "no"))
        export_with(self, [x, *side], filepath, *args, **kwargs)

    def _setting(self, name: str) -> Any:
        if name != "steps":
            return super()._setting(name)
        for step in self.steps:
            if not isinstance(step, keras.layers.Layer):
                raise TypeError(
                    f"The {self.name} cannot be saved, because {step!r} is not a Keras layer. "
                    "Wrap it in a registered layer, or use `save_weights`."
                )
        return list(self.steps)


def _reaches(step: Any, name: str) -> bool:
    if isinstance(step, Chain):
        return name not in (step.ignores or ()) and any(_reaches(one, name) for one in step.steps)
    if hasattr(step, "chain_of_each_user"):
        return any(_reaches(chain, name) for chain in step.chain_of_each_user())
    if is_sequential(step) and not any(_reaches(layer, name) for layer in step.layers):
        return False
    return name in names_taken(step)


def _has_build(layer: keras.layers.Layer) -> bool:
    return type(layer).build not in (keras.layers.Layer.build, keras.Model.build)
