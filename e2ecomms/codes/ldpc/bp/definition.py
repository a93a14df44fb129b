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

from ....core.tensors import shape_of
from ....core.tracing import Compiled
from . import rules
from .fan import Fan
from .schedules import Flooding, Layered, State, edge_checks
from .task import CHANNEL_LIMIT, Graph, Task

Tensors = dict[str, tf.Tensor]


def _limited(llr: tf.Tensor) -> tf.Tensor:
    return tf.clip_by_value(llr, -CHANNEL_LIMIT, CHANNEL_LIMIT)


def _pull_back(function: Callable[..., Any], inputs: Any, upstream: Any) -> Any:
    """The gradient of `function(inputs)` with respect to the nest `inputs`."""
    with tf.GradientTape() as tape:
        tape.watch(inputs)
        outputs = function(inputs)
    found = tape.gradient(outputs, inputs, upstream, unconnected_gradients="zero")
    return tf.nest.map_structure(tf.convert_to_tensor, found)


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
    """`task` on `graph`."""

    def __init__(self, graph: Graph, task: Task) -> None:
        self._graph, self._task, self._tile = graph, task, _tile_size(graph)
        self._schedule = Layered(graph) if task.layered and graph.num_edges else Flooding(graph)
        self._rule: rules.Rule = rules.sum_product
        if task.min_sum:
            self._rule = functools.partial(rules.min_sum, scale=task.scale, offset=task.offset)
        self._transmitted = Fan(graph.transmitted, graph.num_columns)
        self._info = Fan(graph.info, graph.num_columns)
        self._columns = Fan(graph.edge_column, graph.num_columns)
        self._checks = Fan(edge_checks(graph), graph.num_checks)
        self._decode = Compiled(self._decode_tile)
        self._differentiate = Compiled(functools.partial(_pull_back, self._decode_tile))

    def __call__(self, inputs: Tensors) -> Tensors:
        """The outputs of the task."""
        rows = {name: x for name, x in inputs.items() if name != "weights"}
        like = {
            name: tf.TensorSpec([self._tile, width], inputs["llr"].dtype)
            for name, width in self._task.widths(self._graph).items()
        }
        tiles = _by_tiles(lambda tile: self._decode({**inputs, **tile}), rows, self._tile, like)
        return {name: _joined(x, shape_of(inputs["llr"])[0]) for name, x in tiles.items()}

    def gradient(self, inputs: Tensors, upstream: Tensors) -> Tensors:
        """The gradient with respect to the inputs, given that with respect to the outputs."""
        rows = {name: x for name, x in inputs.items() if name != "weights"}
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
        slots = self._schedule.slots
        channel = _limited(self._transmitted.collect(_limited(tf.transpose(inputs["llr"]))))
        if len(self._graph.shortened):
            known = np.isin(np.arange(self._graph.num_columns), self._graph.shortened)
            channel = tf.where(known[:, None], tf.constant(-CHANNEL_LIMIT, channel.dtype), channel)
        fixed = {"channel": channel}
        if "weights" in inputs:
            fixed["weights"] = slots.collect(inputs["weights"][:, None])
        if "messages" in inputs:
            carried = _limited(tf.transpose(inputs["messages"]))
            state = channel + self._columns.collect(carried), slots.collect(carried)
        else:
            state = channel, tf.zeros([self._schedule.num_slots, self._tile], channel.dtype)

        posterior, messages = self._run(fixed, state)
        outputs = {
            "codeword": lambda: self._transmitted.spread(posterior),
            "info": lambda: self._info.spread(posterior),
            "messages": lambda: slots.spread(messages),
            "done": lambda: tf.cast(self._satisfied(posterior), channel.dtype)[None],
        }
        return {name: tf.transpose(outputs[name]()) for name in self._task.outputs}

    def _satisfied(self, posterior: tf.Tensor) -> tf.Tensor:
        """Which codewords' hard decisions satisfy every check."""
        ones = self._checks.collect(self._columns.spread(tf.cast(posterior > 0, tf.int32)))
        return tf.reduce_max(tf.bitwise.bitwise_and(ones, 1), 0) < 1

    def _iterate(self, fixed: Tensors, state: State, active: tf.Tensor | None) -> State:
        new = self._schedule.iterate(self._rule, fixed["channel"], fixed.get("weights"), state)
        if active is None or not self._task.early_stop:
            return new
        return tf.where(active, new[0], state[0]), tf.where(active, new[1], state[1])

    def _loop(self, fixed: Tensors, state: State, record: bool) -> tuple[Any, State, list]:
        """The number of iterations run, the last state, and on request what each one began with."""
        limit = self._task.iterations

        def step(i: tf.Tensor, state: State, active: tf.Tensor, history: list) -> tuple:
            history = [past.write(i, x) for past, x in zip(history, (*state, active), strict=False)]
            state = self._iterate(fixed, state, active)
            if self._task.early_stop:
                active = ~self._satisfied(state[0])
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

    def _run(self, fixed: Tensors, state: State) -> State:
        """All iterations. The gradient keeps only their states, and works the rest out again."""
        if self._task.iterations == 1:
            return self._iterate(fixed, state, None)

        @tf.custom_gradient
        def run(*tensors: tf.Tensor) -> tuple[State, Callable[..., list[tf.Tensor]]]:
            given, first = tf.nest.pack_sequence_as((fixed, state), tensors)
            _, last, _ = self._loop(given, first, record=False)
            return last, functools.partial(self._run_back, given, first)

        return tuple(run(*tf.nest.flatten((fixed, state))))

    def _run_back(self, fixed: Tensors, state: State, *upstream: tf.Tensor) -> list[tf.Tensor]:
        count, _, history = self._loop(fixed, state, record=True)

        def step(i: tf.Tensor, to_fixed: Tensors, to_state: State) -> tuple:
            posterior, messages, active = (past.read(i - 1) for past in history)
            more, to_state = _pull_back(
                lambda x: self._iterate(x[0], x[1], active),
                (tf.nest.map_structure(tf.identity, fixed), (posterior, messages)),
                to_state,
            )
            return i - 1, tf.nest.map_structure(tf.add, to_fixed, more), to_state

        zeros = tf.nest.map_structure(tf.zeros_like, fixed)
        return tf.nest.flatten(
            tf.while_loop(lambda i, *_: i > 0, step, (count, zeros, upstream))[1:]
        )
