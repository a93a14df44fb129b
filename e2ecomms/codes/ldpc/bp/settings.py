"""The settings of one run of belief propagation, which definition and kernel both follow."""

import dataclasses

from .fixed_point import FixedPoint
from .graph import Graph

# The parameters of weighted BP, each `[1 or iterations, edges]`, and for the channel
# `[1 or iterations, columns]`.
WEIGHTS = frozenset({"edge_weights", "offsets", "damping", "channel_weights"})


@dataclasses.dataclass(frozen=True)
class BPSettings:
    """One way of decoding.

    Both paths map `"llr"`, and optionally `"messages"` and some of `WEIGHTS`, to the
    `outputs`: some of `"codeword"`, `"info"`, `"messages"` and `"done"`. All but the weights have a
    row per codeword, and all are floats: `"done"` is one column of zeros and ones. In `fixed` point
    the weights come as its `rounded_weights`.
    """

    iterations: int
    min_sum: bool
    scale: float
    offset: float
    layered: bool
    early_stop: bool
    outputs: tuple[str, ...]
    fixed: FixedPoint | None = None

    def widths(self, graph: Graph) -> dict[str, int]:
        """The length of a row of each output."""
        known = {
            "codeword": len(graph.transmitted),
            "info": len(graph.info),
            "messages": graph.num_edges,
            "done": 1,
        }
        return {name: known[name] for name in self.outputs}
