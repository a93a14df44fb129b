"""Calling the C++ kernel on tensors."""

import numpy as np
import tensorflow as tf

from ....core import native
from .task import Graph, Task

KERNEL = native.Kernel(__file__, "bp_kernel")


def run_kernel(graph: Graph, task: Task, inputs: dict[str, tf.Tensor]) -> dict[str, tf.Tensor]:
    """The outputs of `task`, without a gradient. It refuses NaN, faster than a graph can."""
    widths = task.widths(graph)

    def run(*arrays: np.ndarray) -> list[np.ndarray]:
        given = dict(zip(inputs, arrays, strict=True))
        rows = len(given["llr"])
        shapes = {
            "llr": (rows, len(graph.transmitted)),
            "messages": (rows, graph.num_edges),
            "weights": (graph.num_edges,),
        }
        for name, array in given.items():
            if array.shape != shapes[name]:
                raise ValueError(f"`{name}` must have shape {shapes[name]}, got {array.shape}.")
        if np.isnan(given["llr"].max(initial=0)):
            raise ValueError("`llr` must hold no NaN, got nan.")
        found = {name: native.empty((rows, width)) for name, width in widths.items()}
        KERNEL(
            "bp_decode",
            *(graph.num_checks, graph.num_columns, graph.num_edges),
            *(graph.check_start, graph.edge_column),
            *(graph.transmitted, len(graph.transmitted)),
            *(graph.shortened, len(graph.shortened)),
            *(graph.info, len(graph.info)),
            *(task.iterations, task.min_sum, task.layered, task.early_stop),
            *(float(task.scale), float(task.offset)),
            *(rows, native.threads()),
            *map(given.get, ("llr", "messages", "weights")),
            *map(found.get, ("codeword", "info", "messages", "done")),
        )
        return list(found.values())

    specs = [tf.TensorSpec([inputs["llr"].shape[0], width]) for width in widths.values()]
    return dict(zip(widths, native.call_numpy(run, list(inputs.values()), specs), strict=True))
