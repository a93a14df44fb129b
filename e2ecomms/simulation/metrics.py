"""Gathering Keras metrics in a sweep, with confidence intervals from the jackknife.

A Keras metric keeps sums in its variables and computes its result from them. Here block `i` goes
to group `i mod 32`, and each group has sums of its own. Those of all groups give the value. Leaving
out one group at a time gives its standard error, also for a metric that is not a mean.
"""

import contextlib
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias

import keras
import numpy as np
import tensorflow as tf

from ..core.metrics import BMI
from .intervals import jackknife_interval

#: A Keras metric on `(bits, llr)`, a function of those two, `"bmi"` or `"throughput"`.
MetricLike: TypeAlias = keras.metrics.Metric | Callable[[tf.Tensor, tf.Tensor], tf.Tensor] | str

GROUPS = 32
PER_SAMPLE = ("bmi", "throughput")


def named_metrics(metrics: Sequence[MetricLike] | None) -> dict[str, keras.metrics.Metric | str]:
    """The argument `metrics`, by the names that the result gives them."""
    named: dict[str, keras.metrics.Metric | str] = {}
    for metric in metrics if isinstance(metrics, list | tuple) else [metrics] * bool(metrics):
        if callable(metric) and not isinstance(metric, type | keras.metrics.Metric):
            name = getattr(metric, "__name__", "metric").strip("<>")
            metric = keras.metrics.MeanMetricWrapper(metric, name=name)
        if not isinstance(metric, keras.metrics.Metric) and metric not in PER_SAMPLE:
            raise TypeError(
                '`metrics` must hold Keras metrics, functions of `(bits, llr)`, "bmi" or '
                f'"throughput", got {metric!r}.'
            )
        name = metric if isinstance(metric, str) else metric.name
        if name in named:
            raise ValueError(f"`metrics` must differ in their names, got {name!r} twice.")
        named[name] = metric
    return named


def _for_uniform_bits(metric: keras.metrics.Metric) -> keras.metrics.Metric:
    """A sweep draws the bits itself, so `BMI` need not count their labels."""
    if type(metric) is BMI and metric.entropy is None:
        return BMI.from_config({**metric.get_config(), "entropy": metric.m})
    return metric


class MetricSums:
    """Runs metrics on batches of blocks of any of these `lengths`, and leaves them as they were."""

    def __init__(self, metrics: dict[str, keras.metrics.Metric | str], *lengths: int) -> None:
        # The throughput follows from the block errors. The caller scales the BMI of one bit.
        self.given = {  # A checkpoint holds the digest of these.
            name: BMI(1) if isinstance(metric, str) else metric
            for name, metric in metrics.items()
            if metric != "throughput"
        }
        self.metrics = {name: _for_uniform_bits(metric) for name, metric in self.given.items()}
        self._lengths, self._lock = lengths, threading.Lock()
        with self._borrowed():
            for metric in self.metrics.values():
                _check(metric, lengths[0])
            self._empty = self._state().numpy()
        self._by_group = {
            length: tf.function(self._states_by_group, [tf.TensorSpec([None, length])] * 2)
            for length in lengths
        }

    def __reduce__(self) -> tuple[Any, ...]:
        return MetricSums, (self.metrics, *self._lengths)

    def __bool__(self) -> bool:
        return bool(self.metrics)

    @property
    def _variables(self) -> list[keras.Variable]:
        return [variable for metric in self.metrics.values() for variable in metric.variables]

    def _state(self) -> tf.Tensor:
        return _flat(self._variables)

    @contextlib.contextmanager
    def _borrowed(self) -> Iterator[None]:
        with self._lock:
            found = [(variable, variable.numpy()) for variable in self._variables]
            try:
                yield
            finally:
                for variable, value in found:
                    variable.assign(value)

    def _states_by_group(self, bits: tf.Tensor, llr: tf.Tensor) -> tf.Tensor:
        def state_after(first: tf.Tensor) -> tf.Tensor:
            for metric in self.metrics.values():
                metric.reset_state()
                metric.update_state(bits[first::GROUPS], llr[first::GROUPS])
            return self._state()

        firsts = tf.range(tf.minimum(tf.shape(bits)[0], GROUPS))
        return tf.map_fn(state_after, firsts, fn_output_signature=tf.float64, parallel_iterations=1)

    def sums(self, first_block: int, bits: np.ndarray, llr: np.ndarray) -> list[float]:
        """What some blocks add to the sums of each group. Their numbers start at `first_block`."""
        with self._borrowed():
            states = self._by_group[bits.shape[-1]](bits, llr).numpy()
        added = np.zeros((GROUPS, len(self._empty)))
        added[: len(states)] = states - self._empty
        return np.roll(added, first_block, axis=0).ravel().tolist()

    def estimates(self, blocks: int, sums: Sequence[float]) -> dict[str, np.ndarray]:
        """For each metric: its value, and its lower and upper 95 % limits."""
        if not (blocks and self):
            return {}
        groups = np.reshape(sums, (GROUPS, -1))[:blocks]
        total = groups.sum(0)
        with self._borrowed():
            values = self._results(total)
            without_one = np.array([self._results(total - group) for group in groups])
        rows = np.column_stack([values, jackknife_interval(values, without_one)])
        return dict(zip(self.metrics, rows, strict=True))

    def _results(self, sums: np.ndarray) -> np.ndarray:
        ends = np.cumsum([np.prod(variable.shape, dtype=int) for variable in self._variables])
        for variable, part in zip(
            self._variables, np.split(self._empty + sums, ends), strict=False
        ):
            variable.assign(part.reshape(variable.shape))
        return np.array([np.asarray(m.result(), float).item() for m in self.metrics.values()])


def _flat(variables: list[keras.Variable]) -> tf.Tensor:
    parts = [tf.reshape(tf.cast(variable, tf.float64), [-1]) for variable in variables]
    return tf.concat([tf.zeros([0], tf.float64), *parts], 0)


def _check(metric: keras.metrics.Metric, num_bits: int) -> None:
    """Refuse a metric whose result is not one number, or whose variables are not sums."""
    rng = np.random.default_rng(0)
    # Positive LLRs below 1 suit every metric, also one that asserts probabilities.
    one, other = (
        (tf.constant(rng.integers(0, 2, shape), tf.float32), tf.constant(rng.random(shape, "f")))
        for shape in [(3, num_bits), (5, num_bits)]
    )

    def state_after(*batches: tuple[tf.Tensor, tf.Tensor]) -> np.ndarray:
        metric.reset_state()
        for batch in batches:
            metric.update_state(*batch)
        return _flat(metric.variables).numpy()

    metric.update_state(*one)  # Some make their variables only now.
    result = metric.result()
    if isinstance(result, dict) or np.size(result) != 1:
        raise ValueError(f"`metrics` must give one number each, but {metric.name!r} gives several.")
    together, apart = state_after(one, other), state_after(one) + state_after(other)
    if not (together.size and np.allclose(together, apart - state_after(), 1e-4, equal_nan=True)):
        raise ValueError(
            f"`metrics` must keep sums over batches in their variables, as Keras's own do, but "
            f"{metric.name!r} does not. A maximum, for one, has no confidence interval."
        )
