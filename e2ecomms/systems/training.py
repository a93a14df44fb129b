"""The one training step of our models, with a hook for the objective."""

import inspect
import warnings
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import keras
import tensorflow as tf

from ..core.errors import warn
from ..core.internals import clear_losses, sublayers
from ..core.layer import System, by_name
from ..core.tensors import align_left, as_real, split_last
from ..core.types import LossLike, OptimizerLike
from .grouped_steps import GroupedSteps, Pacer, can_group


class Batch(NamedTuple):
    """What `fit` gives a step. With no target, the input is its own."""

    x: Any
    target: Any
    weight: Any

    @classmethod
    def of(cls, data: Any) -> "Batch":
        x, target, weight = keras.utils.unpack_x_y_sample_weight(data)
        return cls(x, x if target is None else target, weight)


class Outcome(NamedTuple):
    """What an objective found. A loss that is built in has gone to `add_loss`."""

    target: Any
    output: Any  # `None` if nothing was decoded, and then the metrics are left out.
    weight: Any
    for_loss: tuple | None = None  # `(target, output, weight)`, if the loss compares other things.
    count: Any = None  # The weight of this batch in the reported loss, if not its size.


class Trainable(System):
    """A model whose `fit` and `evaluate` follow `_objective`, with all of Keras's options."""

    # What the model minimises, if that is not the loss given to `compile`.
    _built_in_loss: ClassVar[str | None] = None
    # What a weight gets that the objective does not reach: "none" makes Keras warn of it.
    _unreached_gradient: ClassVar[str] = "none"
    train_function: Any  # Keras's.
    _pacer: Pacer | None = None  # While `fit` groups its steps.

    def _objective(self, batch: Batch, training: bool) -> Outcome:
        return Outcome(batch.target, self(batch.x, training=training), batch.weight)

    def _held_still(self) -> Sequence[Any]:
        """The weights that `fit` leaves alone, although their layers are not frozen."""
        return ()

    # Keras builds optimisers and moving averages from these, so they have to tell the truth.
    @property
    def trainable_weights(self) -> list[Any]:
        return others(super().trainable_weights, self._held_still())

    @property
    def trainable_variables(self) -> list[Any]:
        return others(super().trainable_variables, self._held_still())

    @property
    def non_trainable_weights(self) -> list[Any]:
        return others(self.weights, self.trainable_weights)

    @property
    def non_trainable_variables(self) -> list[Any]:
        return others(self.variables, self.trainable_variables)

    def compile(
        self,
        optimizer: OptimizerLike = "adam",
        loss: LossLike | None = None,
        *args: Any,
        **kwargs: Any,
    ) -> None:
        """As in Keras."""
        options = by_name(keras.Model.compile, (optimizer, loss, *args), kwargs)
        if self._built_in_loss and loss is not None:
            raise ValueError(
                f"`loss` must be left out, as {self._built_in_loss} is built in; got {loss}."
            )
        if options.get("auto_scale_loss", True):
            options["optimizer"] = self._with_loss_scaling(optimizer)
        super().compile(**options)

    def _with_loss_scaling(self, optimizer: Any) -> Any:
        """Keras looks only at the model's own policy, which stays float32 here."""
        optimizer = keras.optimizers.get(optimizer)
        if optimizer is None or isinstance(optimizer, keras.optimizers.LossScaleOptimizer):
            return optimizer
        if any(layer.dtype_policy.name == "mixed_float16" for layer in sublayers(self)):
            return keras.optimizers.LossScaleOptimizer(optimizer)
        return optimizer

    def fit(self, *args: Any, **kwargs: Any) -> keras.callbacks.History:
        """As in Keras. With no targets, the inputs are the targets."""
        options = by_name(keras.Model.fit, args, kwargs)
        given = keras.tree.flatten(options.get("callbacks") or [])
        if not given:  # A callback may stop it.
            _require_an_end(options, "x", "steps_per_epoch")
        _require_an_end(options, "validation_data", "validation_steps")
        self._keep_weights(options)
        if isinstance(held_out := options.get("validation_data"), tuple) and len(held_out) == 3:
            named = dict(zip(("x", "y", "sample_weight"), held_out, strict=True))
            options["validation_data"] = tuple(self._keep_weights(named).values())
        self._before_fit()
        self._check_complex_weights()
        callbacks = self._callbacks(given)
        if not can_group(self, options.get("x"), options.get("steps_per_epoch"), callbacks):
            return super().fit(**{**options, "callbacks": callbacks})
        self._pacer = Pacer()
        try:
            return super().fit(**{**options, "callbacks": [*callbacks, self._pacer]})
        finally:
            self._pacer = None

    def make_train_function(self, force: bool = False) -> None:
        if self.train_function is None or force:
            super().make_train_function(force=True)
            self.train_function = GroupedSteps(
                self.train_function, lambda: self._pacer, self._build_optimizer
            )

    def _build_optimizer(self) -> None:
        """A step that makes variables is traced twice. So make them first, if they are known."""
        is_known = type(self).train_step is Trainable.train_step and self.trainable_weights
        if is_known and not self.optimizer.built and all(x.built for x in (self, *sublayers(self))):
            self.optimizer.build(self.trainable_weights)

    def _keep_weights(self, options: dict[str, Any]) -> dict[str, Any]:
        """Keras drops a `sample_weight` that comes with no targets, so these are filled in."""
        if options.get("y") is None and options.get("sample_weight") is not None:
            options["y"] = self._default_targets(options.get("x"))
        return options

    def _default_targets(self, x: Any) -> Any:
        return x

    def _before_fit(self) -> None:
        """Whatever has to be ready before callbacks see the model."""

    def _callbacks(self, given: list[Any]) -> list[Any]:
        """The callbacks of `fit`: the user's, and around them the model's own."""
        return given

    def _check_complex_weights(self) -> None:
        if isinstance(inner(getattr(self, "optimizer", None)), keras.optimizers.SGD):
            return
        for weight in self.trainable_weights:
            if "complex" in weight.dtype:
                warn(
                    f"The weight {weight.path!r} is complex. An optimiser such as Adam squares its "
                    "gradient where it should take the magnitude, and diverges. Keep real and "
                    "imaginary parts as real weights, and join them with `tf.complex` in `call`."
                )
                return

    def evaluate(self, *args: Any, **kwargs: Any) -> Any:
        """As in Keras. With no targets, the inputs are the targets."""
        options = by_name(keras.Model.evaluate, args, kwargs)
        _require_an_end(options, "x", "steps")
        return super().evaluate(**self._keep_weights(options))

    def predict(self, *args: Any, **kwargs: Any) -> Any:
        """As in Keras."""
        _require_an_end(by_name(keras.Model.predict, args, kwargs), "x", "steps")
        return super().predict(*args, **kwargs)

    def train_step(self, data: Any) -> dict[str, Any]:
        return self._descend(Batch.of(data), self.optimizer)

    def test_step(self, data: Any) -> dict[str, Any]:
        batch = Batch.of(data)
        return self._logs(batch, self._loss_of(batch, training=False)[1])

    def _descend(self, batch: Batch, optimizer: Any, only: Any = None) -> dict[str, Any]:
        """One step of `optimizer`, on all trainable weights or on `only` these."""
        if only is None and self._held_still():
            only = self.trainable_weights
        with tf.GradientTape(watch_accessed_variables=only is None) as tape:
            tape.watch([weight.value for weight in only or []])
            loss, outcome = self._loss_of(batch, training=True)
            loss = optimizer.scale_loss(loss)
        # Only now, since a layer may have made its weights in this call.
        if weights := self.trainable_weights if only is None else only:
            gradients = tape.gradient(loss, weights, unconnected_gradients=self._unreached_gradient)
            optimizer.apply_gradients(zip(gradients, weights, strict=True))
        else:
            self._nothing_to_train()
        return self._logs(batch, outcome)

    def _nothing_to_train(self) -> None:
        warnings.warn("The model does not have any trainable weights.", stacklevel=2)

    def _loss_of(self, batch: Batch, training: bool) -> tuple[tf.Tensor, Outcome]:
        """This replica's share of the loss, with all of `add_loss`. It is recorded for the logs."""
        clear_losses(self)
        outcome = self._objective(batch, training)
        # A user's `compute_loss` need not take it.
        takes_mode = "training" in inspect.signature(self.compute_loss).parameters
        loss = self.compute_loss(
            batch.x,
            *(outcome.for_loss or outcome[:3]),
            **({"training": training} if takes_mode else {}),
        )
        size = tf.shape(tf.nest.flatten(batch.x)[0])[0]
        self._record(loss * replicas(), size if outcome.count is None else outcome.count)
        return loss, outcome

    def _record(self, loss: tf.Tensor, count: Any) -> None:
        """Add to the mean that Keras reports as `loss`."""
        tracker = next(metric for metric in self.metrics if metric.name == "loss")
        tracker.update_state(loss, sample_weight=count)

    def _logs(self, batch: Batch, outcome: Outcome) -> dict[str, Any]:
        if outcome.output is not None:
            return self.compute_metrics(batch.x, *outcome[:3])
        if self._has_compiled_metrics:  # `fit` fails on metrics that were never updated.
            self.compute_metrics(*[tf.cast(batch.target[:0], self.dtype)] * 3)
        own = {metric.name for metric in self.metrics}
        return {name: value for name, value in self.get_metrics_result().items() if name in own}

    @property
    def _has_compiled_metrics(self) -> bool:
        return any(metric.name == "compile_metrics" for metric in self.metrics)


def others(variables: Sequence[Any], without: Sequence[Any]) -> list[Any]:
    """The `variables` that are not among `without`."""
    left_out = set(map(id, without))
    return [variable for variable in variables if id(variable) not in left_out]


def inner(optimizer: Any) -> Any:
    """The optimiser within a `LossScaleOptimizer`, or else `optimizer` itself."""
    return getattr(optimizer, "inner_optimizer", optimizer)


def uses_ema(optimizer: Any) -> bool:
    return bool(getattr(inner(optimizer), "use_ema", False))


def replicas() -> int:
    """How many replicas share a step. The optimiser adds up the gradients of all."""
    return tf.distribute.get_strategy().num_replicas_in_sync


def weighs_each_bit(loss: Any, target: Any, output: Any, weight: Any) -> bool:
    """Whether `weight` is per bit, for one of Keras's losses, which average over the last axis."""
    shapes: list[Any] = [getattr(one, "shape", None) for one in (target, output, weight)]
    if loss is None or any(shape is None or len(shape) < 2 for shape in shapes):
        return False
    if len({(len(shape), shape[-1]) for shape in shapes}) > 1:
        return False
    return all(
        keras.losses.get(one).__module__.startswith("keras.") for one in tf.nest.flatten(loss)
    )


def weights_for(losses: tf.Tensor, weight: Any, bits: Any) -> tf.Tensor:
    """`sample_weight` for `losses`, which has one entry for each example or for parts of each.

    A weight per bit becomes the mean over the bits of each part, or over those of the example if
    the parts are not made of its bits.
    """
    weight, rank = as_real("sample_weight", weight, losses.dtype), len(bits.shape)
    if weight.shape.rank == rank and weight.shape[-1] != 1:
        parts = losses.shape[rank - 1] if losses.shape.rank >= rank else None
        size = weight.shape[-1]
        if parts is None or size is None or size % parts:
            weight = tf.reduce_mean(weight, -1)
        else:
            weight = tf.reduce_mean(split_last(weight, size // parts), -1)
    elif weight.shape.rank == rank:
        weight = weight[..., 0]
    return align_left("sample_weight", weight, losses)


def weighted_mean(losses: tf.Tensor, weight: Any, bits: Any) -> tf.Tensor:
    """The mean of `losses` under a `sample_weight` for `bits`, as Keras's losses take it."""
    return tf.reduce_mean(losses if weight is None else losses * weights_for(losses, weight, bits))


def _require_an_end(options: dict[str, Any], data: str, steps: str) -> None:
    dataset = options.get(data)
    if not isinstance(dataset, tf.data.Dataset) or options.get(steps) is not None:
        return
    if dataset.cardinality() == tf.data.INFINITE_CARDINALITY:
        raise ValueError(f"`{data}` has no end, like `random_bits`, so `{steps}` must be given.")
