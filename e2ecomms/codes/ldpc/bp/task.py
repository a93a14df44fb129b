"""What the definition and the kernel are both told: the graph, and what to do on it."""

import dataclasses

import numpy as np

from ..code import LDPCCode

# Keep these in step with `rules.h`.
CHANNEL_LIMIT = 1e9  # Stands for certainty, and outweighs all the messages to a bit.
SUM_PRODUCT_LIMIT = 20.0
MIN_SUM_LIMIT = 1e6


class Graph:
    """A code's Tanner graph as index arrays. Edges are the ones of `H`, row by row."""

    def __init__(self, code: LDPCCode) -> None:
        def indices(values: np.ndarray) -> np.ndarray:
            return np.array(values, np.int32)

        self.num_checks, self.num_columns = code.H.shape
        self.check_start = indices(code.H.indptr)
        self.edge_column = indices(code.H.indices)
        self.num_edges = len(self.edge_column)
        self.transmitted = indices(code.transmitted)
        self.shortened = indices(code.shortened)
        self.info = indices(code.info_positions)


@dataclasses.dataclass(frozen=True)
class Task:
    """One way of decoding.

    Both paths map `{"llr", "messages", "weights"}`, of which the last two are optional, to the
    `outputs`: some of `"codeword"`, `"info"`, `"messages"` and `"done"`. All but the weights have a
    row per codeword, and all are floats: `"done"` is one column of zeros and ones.
    """

    iterations: int
    min_sum: bool
    scale: float
    offset: float
    layered: bool
    early_stop: bool
    outputs: tuple[str, ...]

    def widths(self, graph: Graph) -> dict[str, int]:
        """The length of a row of each output."""
        known = {
            "codeword": len(graph.transmitted),
            "info": len(graph.info),
            "messages": graph.num_edges,
            "done": 1,
        }
        return {name: known[name] for name in self.outputs}
