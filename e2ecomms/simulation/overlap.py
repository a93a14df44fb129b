"""Running two batches at once, so that one's serial steps do not leave processors idle."""

import collections
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from typing import Any

from .batches import Batch, Counts

_AT_ONCE = 2

# TensorFlow calls these stateful, but they change nothing themselves.
_HARMLESS = frozenset(
    {"ReadVariableOp", "ResourceGather", "Assert", "If", "While", "StatefulPartitionedCall"}
)


def changes_only(graph: Any, handles: list[Any]) -> bool:
    """Whether a traced function leaves all as it was but the variables with these handles.

    One that calls a radio or a user's Python, counts its calls or draws from elsewhere does not.
    """
    own = {inner.op.name for outer, inner in graph.captures if any(outer is h for h in handles)}
    whole = graph.as_graph_def()
    kinds = {n.op for n in whole.node if n.op != "AssignVariableOp" or n.input[0] not in own}
    kinds |= {n.op for function in whole.library.function for n in function.node_def}
    return not any(graph.op_def_for_type(kind).is_stateful for kind in kinds - _HARMLESS)


def overlapped(
    count: Callable[[Batch], Counts], batches: Iterator[Batch]
) -> Generator[Counts, None, None]:
    """The counts of `batches` in their order. Closing it discards those that were run ahead."""
    pool = ThreadPoolExecutor(_AT_ONCE, "e2ecomms")
    try:
        ahead = collections.deque(pool.submit(count, b) for b in islice(batches, _AT_ONCE + 1))
        while ahead:
            yield ahead.popleft().result()
            ahead.extend(pool.submit(count, batch) for batch in islice(batches, 1))
    finally:
        pool.shutdown(cancel_futures=True)
