"""One iteration, in each order of visiting the checks.

Tensors have a column per codeword. A schedule keeps messages in `slots`, in an order that suits it.
"""

import numpy as np
import tensorflow as tf

from ...gather import Gather, occurrences_by_count
from .fixed_point import FixedPoint
from .graph import Graph
from .rules import FloatingPoint, Rule, Weights

State = tuple[tf.Tensor, tf.Tensor]  # The posterior LLR of each column, and the messages.
Arithmetic = FloatingPoint | FixedPoint


class Flooding:
    """All checks at once. Those of one degree form a dense block."""

    def __init__(self, graph: Graph, arithmetic: Arithmetic) -> None:
        self._arithmetic = arithmetic
        groups = occurrences_by_count(graph.edge_check, graph.num_checks)
        blocks = [edges for _, edges in groups if edges.size]
        slot_edge = np.concatenate([edges.ravel() for _, edges in groups])
        self.num_slots = graph.num_edges
        self.slots = Gather(np.argsort(slot_edge), self.num_slots)
        self._columns = Gather(graph.edge_column[slot_edge], graph.num_columns)
        self._shapes = [edges.shape for edges in blocks]

    def iterate(self, rule: Rule, channel: tf.Tensor, weights: Weights, state: State) -> State:
        posterior, messages = state
        if not self.num_slots:
            return channel, messages
        v2c = self._columns.take(posterior) - messages
        blocks = tf.split(v2c, [degree * count for degree, count in self._shapes])
        c2v = [
            tf.reshape(rule(tf.reshape(block, [*shape, -1])), tf.shape(block))
            for block, shape in zip(blocks, self._shapes, strict=True)
        ]
        messages = self._arithmetic.weighted(tf.concat(c2v, 0), messages, weights)
        return self._arithmetic.saturated(channel + self._columns.scatter_add(messages)), messages


def _layers(graph: Graph) -> list[np.ndarray]:
    """Sets of checks with no variable node in common. One after another, they act as row by row."""
    reached = np.zeros(graph.num_columns, int)
    depth = np.zeros(graph.num_checks, int)
    for check, columns in enumerate(np.split(graph.edge_column, graph.check_start[1:-1])):
        depth[check] = reached[columns] = reached[columns].max(initial=0) + 1
    levels = np.split(np.argsort(depth, kind="stable"), np.cumsum(np.bincount(depth))[1:-1])
    width = -(-graph.num_checks // len(levels))  # Layers are padded, so wide ones are cut.
    return [level[i : i + width] for level in levels for i in range(0, len(level), width)]


class Layered:
    """One layer after another. They are padded to one shape, so that a loop can run over them."""

    def __init__(self, graph: Graph, arithmetic: Arithmetic) -> None:
        self._arithmetic = arithmetic
        layers, check = _layers(graph), graph.edge_check
        self._shape = (len(layers), int(np.diff(graph.check_start).max()), max(map(len, layers)))
        layer, place = np.empty((2, graph.num_checks), int)
        for i, checks in enumerate(layers):
            layer[checks], place[checks] = i, np.arange(len(checks))
        rank = np.arange(graph.num_edges) - graph.check_start[check]
        edge_slot = np.ravel_multi_index((layer[check], rank, place[check]), self._shape)
        self.num_slots = int(np.prod(self._shape))
        self.slots = Gather(edge_slot, self.num_slots)
        # Padding leads to an extra bit that is certainly 0, and has weight 0.
        self._columns = np.full(self._shape, graph.num_columns, np.int32)
        self._columns.flat[edge_slot] = graph.edge_column
        self._used = (self._columns < graph.num_columns)[..., None]

    def iterate(self, rule: Rule, channel: tf.Tensor, weights: Weights, state: State) -> State:
        posterior, messages = state
        count, arithmetic = self._shape[0], self._arithmetic
        all_columns = tf.constant(self._columns)
        weights = {"edge_weights": tf.cast(self._used, channel.dtype), **weights}
        weights = {name: tf.reshape(x, self._used.shape) for name, x in weights.items()}
        old = tf.reshape(messages, [*self._shape, -1])
        old = tf.TensorArray(old.dtype, count, element_shape=old.shape[1:]).unstack(old)

        def update(i: tf.Tensor, total: tf.Tensor, new: tf.TensorArray) -> tuple:
            columns = tf.gather(all_columns, i)
            last = old.read(i)
            v2c = tf.gather(total, columns) - last
            own = {name: tf.gather(x, i) for name, x in weights.items()}
            heard, c2v = arithmetic.absorb(v2c, arithmetic.weighted(rule(v2c), last, own))
            total = tf.tensor_scatter_nd_update(total, columns[..., None], heard)
            return i + 1, total, new.write(i, c2v)

        _, total, new = tf.while_loop(
            lambda i, *_: i < count,
            update,
            (
                0,
                tf.pad(posterior, [[0, 1], [0, 0]], constant_values=-arithmetic.limit),
                tf.TensorArray(messages.dtype, count, element_shape=old.element_shape),
            ),
            maximum_iterations=count,
        )
        return total[:-1], tf.reshape(new.stack(), tf.shape(messages))
