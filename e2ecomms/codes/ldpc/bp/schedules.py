"""One iteration, in each order of visiting the checks.

Tensors have a column per codeword. A schedule keeps messages in `slots`, in an order that suits it.
"""

import numpy as np
import tensorflow as tf

from .fan import Fan, members_by_degree
from .rules import Rule
from .task import CHANNEL_LIMIT, Graph

State = tuple[tf.Tensor, tf.Tensor]  # The posterior LLR of each column, and the messages.


def edge_checks(graph: Graph) -> np.ndarray:
    """The check of each edge."""
    return np.repeat(np.arange(graph.num_checks), np.diff(graph.check_start))


class Flooding:
    """All checks at once. Those of one degree form a dense block."""

    def __init__(self, graph: Graph) -> None:
        groups = members_by_degree(edge_checks(graph), graph.num_checks)
        blocks = [edges for _, edges in groups if edges.size]
        slot_edge = np.concatenate([edges.ravel() for _, edges in groups])
        self.num_slots = graph.num_edges
        self.slots = Fan(np.argsort(slot_edge), self.num_slots)
        self._columns = Fan(graph.edge_column[slot_edge], graph.num_columns)
        self._shapes = [edges.shape for edges in blocks]

    def iterate(
        self, rule: Rule, channel: tf.Tensor, weights: tf.Tensor | None, state: State
    ) -> State:
        posterior, messages = state
        if not self.num_slots:
            return channel, messages
        inputs = self._columns.spread(posterior) - messages
        blocks = tf.split(inputs, [degree * count for degree, count in self._shapes])
        answers = [
            tf.reshape(rule(tf.reshape(block, [*shape, -1])), tf.shape(block))
            for block, shape in zip(blocks, self._shapes, strict=True)
        ]
        messages = tf.concat(answers, 0)
        if weights is not None:
            messages *= weights
        return channel + self._columns.collect(messages), messages


def _layers(graph: Graph) -> list[np.ndarray]:
    """Sets of checks that share no bit. Taking them in turn is the same as going row by row."""
    reached = np.zeros(graph.num_columns, int)
    depth = np.zeros(graph.num_checks, int)
    for check, columns in enumerate(np.split(graph.edge_column, graph.check_start[1:-1])):
        depth[check] = reached[columns] = reached[columns].max(initial=0) + 1
    levels = np.split(np.argsort(depth, kind="stable"), np.cumsum(np.bincount(depth))[1:-1])
    width = -(-graph.num_checks // len(levels))  # Layers are padded, so wide ones are cut.
    return [level[i : i + width] for level in levels for i in range(0, len(level), width)]


class Layered:
    """One layer after another. They are padded to one shape, so that a loop can run over them."""

    def __init__(self, graph: Graph) -> None:
        layers, check = _layers(graph), edge_checks(graph)
        self._shape = (len(layers), int(np.diff(graph.check_start).max()), max(map(len, layers)))
        layer, place = np.empty((2, graph.num_checks), int)
        for i, checks in enumerate(layers):
            layer[checks], place[checks] = i, np.arange(len(checks))
        rank = np.arange(graph.num_edges) - graph.check_start[check]
        edge_slot = np.ravel_multi_index((layer[check], rank, place[check]), self._shape)
        self.num_slots = int(np.prod(self._shape))
        self.slots = Fan(edge_slot, self.num_slots)
        # Padding leads to an extra bit that is certainly 0, and has weight 0.
        self._columns = np.full(self._shape, graph.num_columns, np.int32)
        self._columns.flat[edge_slot] = graph.edge_column
        self._used = (self._columns < graph.num_columns)[..., None]

    def iterate(
        self, rule: Rule, channel: tf.Tensor, weights: tf.Tensor | None, state: State
    ) -> State:
        posterior, messages = state
        count = self._shape[0]
        all_columns = tf.constant(self._columns)
        if weights is None:
            weights = tf.cast(self._used, channel.dtype)
        weights = tf.reshape(weights, self._used.shape)
        old = tf.reshape(messages, [*self._shape, -1])
        old = tf.TensorArray(old.dtype, count, element_shape=old.shape[1:]).unstack(old)

        def update(i: tf.Tensor, total: tf.Tensor, new: tf.TensorArray) -> tuple:
            columns = tf.gather(all_columns, i)
            inputs = tf.gather(total, columns) - old.read(i)
            answers = rule(inputs) * tf.gather(weights, i)
            total = tf.tensor_scatter_nd_update(total, columns[..., None], inputs + answers)
            return i + 1, total, new.write(i, answers)

        _, total, new = tf.while_loop(
            lambda i, *_: i < count,
            update,
            (
                0,
                tf.pad(posterior, [[0, 1], [0, 0]], constant_values=-CHANNEL_LIMIT),
                tf.TensorArray(messages.dtype, count, element_shape=old.element_shape),
            ),
            maximum_iterations=count,
        )
        return total[:-1], tf.reshape(new.stack(), tf.shape(messages))
