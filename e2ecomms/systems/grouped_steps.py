"""Several training steps for each call of the graph, where nobody can tell the difference.

For a small model, Keras's work between two steps takes as long as the step. Keras still asks for
one step at a time here: one request runs a group of them, and the next few find theirs done.
"""

import time
from collections.abc import Callable, Sequence
from typing import Any

import keras
import tensorflow as tf

_FEWEST_STEPS = 16  # In an epoch. Fewer would not pay for tracing the loop.
_SECONDS = 0.1  # For a group, so that the progress bar moves and Ctrl-C is prompt.
_BATCH_HOOKS = ("on_batch_begin", "on_batch_end", "on_train_batch_begin", "on_train_batch_end")


def can_group(model: keras.Model, data: Any, steps: Any, callbacks: Sequence[Any]) -> bool:
    """Whether `fit` on `data`, with `steps` in an epoch, would give the same in groups.

    The data must not run out within a group, and each step must know its shapes as it would alone.
    """
    if not isinstance(data, tf.data.Dataset) or not isinstance(steps, int) or steps < _FEWEST_STEPS:
        return False
    specs = tf.nest.flatten(data.element_spec)
    return (
        model.steps_per_execution == 1
        and not (model.run_eagerly or tf.config.functions_run_eagerly())
        and not tf.distribute.has_strategy()
        and model.distribute_strategy is tf.distribute.get_strategy()
        and all(map(_is_fixed, specs))
        and not any(map(_acts_on_batches, callbacks))
        and bool(data.cardinality() == tf.data.INFINITE_CARDINALITY)
    )


def _is_fixed(value: Any) -> bool:
    return isinstance(value, tf.TensorSpec | tf.Tensor) and value.shape.is_fully_defined()


def _acts_on_batches(callback: Any) -> bool:
    return any(
        getattr(getattr(callback, name, None), "__func__", None)
        is not getattr(keras.callbacks.Callback, name)
        for name in _BATCH_HOOKS
    )


class Pacer(keras.callbacks.Callback):
    """Tells the model's `GroupedSteps` how many steps to run: never beyond the end of the epoch."""

    def __init__(self) -> None:
        super().__init__()
        self._group, self._ahead = 1, 0
        self._left = 0  # In the epoch, and 0 outside a step.
        self._logs: Any = None

    @property
    def is_in_step(self) -> bool:
        return self._left > 0

    def on_train_batch_begin(self, batch: int, logs: Any = None) -> None:
        self._left = self.params["steps"] - batch

    def on_train_batch_end(self, batch: int, logs: Any = None) -> None:
        # With this method, Keras also stops handing each step's logs to another thread.
        self._left = 0

    def step(self, run: Callable[[int], Any]) -> Any:
        """The logs at the end of the group that holds the next step."""
        if not self._ahead:
            count, start = min(self._group, self._left), time.perf_counter()
            logs = run(count)
            self._logs, self._ahead = tf.nest.map_structure(lambda x: x.numpy(), logs), count
            seconds_each = max(time.perf_counter() - start, 1e-6) / count
            self._group = max(min(int(_SECONDS / seconds_each), 8 * self._group), 1)
        self._ahead -= 1
        return self._logs


class GroupedSteps:
    """Keras's `train_function`, which runs in a loop within the graph while there is a `Pacer`."""

    def __init__(
        self,
        one_step: Callable[[Any], Any],
        pacer: Callable[[], Pacer | None],
        before_tracing: Callable[[], None],
    ) -> None:
        self._one_step, self._pacer, self._before_tracing = one_step, pacer, before_tracing
        self._loops: list[tuple[Any, Any]] = []  # For each kind of data.

    def __call__(self, iterator: Any) -> Any:
        pacer = self._pacer()
        if pacer is None or not pacer.is_in_step or not (loop := self._loop_for(iterator)):
            return self._one_step(iterator)
        return pacer.step(lambda count: loop(iterator, tf.constant(count)))

    def _loop_for(self, iterator: tf.data.Iterator) -> Any:
        spec = iterator.element_spec
        for known, loop in self._loops:
            if known is spec or known == spec:
                return loop
        self._loops.append((spec, self._trace(spec)))
        return self._loops[-1][1]

    def _trace(self, spec: Any) -> Any:
        """`None` if the logs cannot go round a loop."""
        self._before_tracing()
        step = tf.function(lambda data: self._one_step([data]), autograph=False)
        step = step.get_concrete_function(spec)
        logs = step.structured_outputs
        if not all(map(_is_fixed, tf.nest.flatten(logs))):
            return None

        def loop(iterator: tf.data.Iterator, count: tf.Tensor) -> Any:
            return tf.while_loop(
                lambda done, _: done < count,
                lambda done, _: (done + 1, self._one_step([iterator.get_next()])),
                (0, tf.nest.map_structure(lambda x: tf.zeros(x.shape, x.dtype), logs)),
                parallel_iterations=1,
            )[1]

        return tf.function(loop, autograph=False).get_concrete_function(
            tf.data.IteratorSpec(spec), tf.TensorSpec([], tf.int32)
        )
