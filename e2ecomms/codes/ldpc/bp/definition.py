"""Belief propagation in TensorFlow, which defines the results and gives the gradient.

The batch is cut into tiles whose messages stay in the processor's cache. A tile has a fixed shape,
so one compilation serves every batch size. The gradient decodes each tile again, and so keeps the
messages of all iterations for one tile at a time.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import tensorflow as tf

from ....core.gradients import gradient_of, with_gradient
from ....core.tensors import shape_of
from ....core.tracing import Compiled
from ...gather import Gather
from . import rules
from .graph import Graph
from .schedules import Flooding, Layered, State
from .settings import WEIGHTS, BPSettings

Tensors = dict[str, tf.Tensor]


def _of_iteration(i: Any, weights: tf.Tensor) -> tf.Tensor:
    """`[size, 1]` from `[size, 1 or iterations]`. A product, whose gradient is dense."""
    if (sets := weights.shape[1]) == 1:
        return weights
    return tf.reduce_sum(weights * tf.one_hot(i, sets, dtype=weights.dtype), 1, keepdims=True)


def _tile_size(graph: Graph) -> int:
    """Tiles are wider where the cost of starting each operation counts for more than the cache."""
    return 256 if graph.num_edges < 500 or tf.config.get_visible_devices("GPU") else 32


def _by_tiles(function: Callable[[Any], Tensors], rows: Any, size: int, like: Tensors) -> Tensors:
    """Apply `function` to `size` rows of the nest `rows` at a time. It returns a `like`."""
    batch = shape_of(tf.nest.flatten(rows)[0])[0]
    count = (tf.maximum if tf.is_tensor(batch) else max)((batch + size - 1) // size, 1)

    def cut(x: tf.Tensor) -> tf.Tensor:
        padded = tf.pad(x, [[0, count * size - batch], [0, 0]])
        return tf.reshape(padded, [count, size, x.shape[1]])

    return tf.map_fn(function, tf.nest.map_structure(cut, rows), fn_output_signature=like)


def _joined(tiles: tf.Tensor, batch: Any) -> tf.Tensor:
    count, size, width = shape_of(tiles)
    return tf.reshape(tiles, [count * size, width])[:batch]


class Definition:
    """Decoding on `graph` with `settings`."""

    def __init__(self, graph: Graph, settings: BPSettings) -> None:
        self._graph, self._settings, self._tile = graph, settings, _tile_size(graph)
        self._arithmetic = settings.fixed or rules.FloatingPoint()
        schedule = Layered if settings.layered and graph.num_edges else Flooding
        self._schedule = schedule(graph, self._arithmetic)
        self._rule: rules.Rule = rules.sum_product
        if settings.min_sum:
            self._rule = functools.partial(
                self._arithmetic.min_sum, scale=settings.scale, offset=settings.offset
            )
        self._transmitted = Gather(graph.transmitted, graph.num_columns)
        self._info = Gather(graph.info, graph.num_columns)
        self._columns = Gather(graph.edge_column, graph.num_columns)
        self._checks = Gather(graph.edge_check, graph.num_checks)
        self._decode = Compiled(self._decode_tile)
        self._differentiate = Compiled(gradient_of(self._decode_tile))

    def __call__(self, inputs: Tensors) -> Tensors:
        """The outputs that the settings ask for."""
        rows = {name: x for name, x in inputs.items() if name not in WEIGHTS}
        like = {
            name: tf.TensorSpec([self._tile, width], inputs["llr"].dtype)
            for name, width in self._settings.widths(self._graph).items()
        }
        tiles = _by_tiles(lambda tile: self._decode({**inputs, **tile}), rows, self._tile, like)
        return {name: _joined(x, shape_of(inputs["llr"])[0]) for name, x in tiles.items()}

    def gradient(self, inputs: Tensors, upstream: Tensors) -> Tensors:
        """The gradient with respect to the inputs, given that with respect to the outputs."""
        rows = {name: x for name, x in inputs.items() if name not in WEIGHTS}
        like = {
            name: tf.TensorSpec([self._tile, x.shape[1]] if name in rows else x.shape, x.dtype)
            for name, x in inputs.items()
        }
        tiles = _by_tiles(
            lambda tile: self._differentiate({**inputs, **tile[0]}, tile[1]),
            (rows, upstream),
            self._tile,
            like,
        )
        batch = shape_of(inputs["llr"])[0]
        return {
            name: _joined(x, batch) if name in rows else tf.reduce_sum(x, 0)
            for name, x in tiles.items()
        }

    def _decode_tile(self, inputs: Tensors) -> Tensors:
        # From here on the codewords lie along the last axis, so that a gather moves whole vectors.
        slots, arithmetic = self._schedule.slots, self._arithmetic
        channel = self._transmitted.scatter_add(arithmetic.from_llrs(tf.transpose(inputs["llr"])))
        channel = tf.clip_by_value(channel, -arithmetic.limit, arithmetic.limit)
        if len(self._graph.shortened):
            known = np.isin(np.arange(self._graph.num_columns), self._graph.shortened)
            channel = tf.where(
                known[:, None], tf.constant(-arithmetic.limit, channel.dtype), channel
            )
        constants = {"channel": channel}
        for name in sorted(WEIGHTS & inputs.keys()):
            by_set = tf.transpose(inputs[name])
            constants[name] = by_set if name == "channel_weights" else slots.scatter_add(by_set)
        if "messages" in inputs:
            carried = arithmetic.from_messages(tf.transpose(inputs["messages"]))
            posterior = arithmetic.saturated(channel + self._columns.scatter_add(carried))
            state = posterior, slots.scatter_add(carried)
        else:
            state = channel, tf.zeros([self._schedule.num_slots, self._tile], channel.dtype)

        posterior, messages = self._run(constants, state)
        outputs = {
            "codeword": lambda: arithmetic.to_llrs(self._transmitted.take(posterior)),
            "info": lambda: arithmetic.to_llrs(self._info.take(posterior)),
            "messages": lambda: arithmetic.to_llrs(slots.take(messages)),
            "done": lambda: tf.cast(self._zero_syndrome(posterior), channel.dtype)[None],
        }
        return {name: tf.transpose(outputs[name]()) for name in self._settings.outputs}

    def _zero_syndrome(self, posterior: tf.Tensor) -> tf.Tensor:
        """Which codewords' hard decisions c have the syndrome H c = 0."""
        ones = self._checks.scatter_add(self._columns.take(tf.cast(posterior > 0, tf.int32)))
        return tf.reduce_max(tf.bitwise.bitwise_and(ones, 1), 0) < 1

    def _iterate(self, i: Any, constants: Tensors, state: State, active: tf.Tensor | None) -> State:
        weights = {name: _of_iteration(i, x) for name, x in constants.items() if name in WEIGHTS}
        channel, (posterior, messages) = constants["channel"], state
        if "channel_weights" in weights:
            saturated, times = self._arithmetic.saturated, self._arithmetic.times
            channel = saturated(times(channel, weights.pop("channel_weights")))
            heard = self._columns.scatter_add(self._schedule.slots.take(messages))
            posterior = saturated(channel + heard)
        new = self._schedule.iterate(self._rule, channel, weights, (posterior, messages))
        if active is None or not self._settings.early_stop:
            return new
        return tf.where(active, new[0], state[0]), tf.where(active, new[1], state[1])

    def _loop(self, constants: Tensors, state: State, record: bool) -> tuple[Any, State, list]:
        """The number of iterations run, the last state, and on request what each one began with."""
        limit = self._settings.iterations

        def step(i: tf.Tensor, state: State, active: tf.Tensor, history: list) -> tuple:
            history = [past.write(i, x) for past, x in zip(history, (*state, active), strict=False)]
            state = self._iterate(i, constants, state, active)
            if self._settings.early_stop:
                active = ~self._zero_syndrome(state[0])
            return i + 1, state, active, history

        active = tf.ones([self._tile], tf.bool)
        history = [
            tf.TensorArray(x.dtype, limit, element_shape=x.shape)
            for x in ((*state, active) if record else ())
        ]
        count, state, _, history = tf.while_loop(
            lambda i, _, active, __: (i < limit) & tf.reduce_any(active),
            step,
            (0, state, active, history),
        )
        return count, state, history

    def _run(self, constants: Tensors, state: State) -> State:
        """All iterations. The gradient keeps only their states, and works the rest out again."""
        if self._settings.iterations == 1:
            return self._iterate(0, constants, state, None)
        return with_gradient(
            lambda inputs: tuple(self._loop(inputs[0], inputs[1], record=False)[1]),
            lambda inputs, upstream: self._run_back(inputs[0], inputs[1], upstream),
            (constants, state),
        )

    def _run_back(self, constants: Tensors, state: State, upstream: State) -> list[tf.Tensor]:
        count, _, history = self._loop(constants, state, record=True)

        def step(i: tf.Tensor, to_constants: Tensors, to_state: State) -> tuple:
            posterior, messages, active = (past.read(i - 1) for past in history)
            backward = gradient_of(lambda x: self._iterate(i - 1, x[0], x[1], active))
            more, to_state = backward((constants, (posterior, messages)), to_state)
            return i - 1, tf.nest.map_structure(tf.add, to_constants, more), to_state

        zeros = tf.nest.map_structure(tf.zeros_like, constants)
        return tf.nest.flatten(
            tf.while_loop(lambda i, *_: i > 0, step, (count, zeros, upstream))[1:]
        )
