"""Calling the C++ kernel that runs the whole loop around the exact demapper."""

from typing import Any

import numpy as np
import tensorflow as tf

from ...codes.ldpc.bp.graph import Graph
from ...core import native
from ...core.snr import SMALLEST_NO, resolve_no
from ...core.tensors import require
from ...modulation import Constellation, Demapper
from ...modulation.demapper import kernel_points, point_tables, received_parts

KERNEL = native.Kernel(
    __file__,
    "idd_kernel",
    idd_receive=f"""{Graph.PARAMETERS}, const int32_t* sent, int64_t n, const int32_t* shortened,
        int64_t num_shortened, const int32_t* returned, int64_t num_returned, int64_t iterations,
        int64_t bp_iterations, int64_t min_sum, int64_t layered, int64_t early_stop, double scale,
        double offset, double largest_prior, int64_t m, int64_t exact, int64_t rows,
        int64_t threads, const float* points, const float* log_p?, const float* y,
        const float* precision, const float* weights?, float* llr""",
)

# A prior beyond this is certain anyway. A large one would round away the demapper's own part of its
# result, which is what the decoder needs.
LARGEST_PRIOR = 30.0


def serves(receiver: Any, demapper: Any, no: tf.Tensor | None) -> bool:
    """Whether the kernel can take this call of an `IDDReceiver`."""
    decoder = receiver.decoder
    if type(demapper) is not Demapper or not (
        receiver.native and demapper.native and decoder.native
    ):
        return False
    if not isinstance(decoder.weighted, bool) or decoder.damping or decoder.shared != "iterations":
        return False  # It knows one weight for each edge, and no other parameters.
    if decoder.message_bits is not None:
        return False  # It has no fixed point.
    one_no = not np.shape(demapper.no) if no is None else no.shape.rank == 0
    if not (one_no or isinstance(demapper.constellation, Constellation)):
        return False  # Each codeword may have points of its own.
    return all(KERNEL.serves(layer.compute_dtype) for layer in (receiver, demapper, decoder))


def run_kernel(receiver: Any, demapper: Any, y: tf.Tensor, no: tf.Tensor | None) -> tf.Tensor:
    """The receiver's output for `y` of shape `[rows, symbols]`, without a gradient."""
    decoder = receiver.decoder
    y, parts = received_parts(y, "float32", for_kernel=True)
    no = resolve_no(demapper, no, y)
    table = point_tables(demapper.constellation, no, y, tf.float32)[0][0]
    inputs = [
        require(tf.math.is_finite(table), table, "The constellation must be finite"),
        parts,
        tf.broadcast_to(1 / tf.maximum(no, SMALLEST_NO), tf.shape(y)),
    ]
    if decoder.edge_weights is not None:
        inputs.append(tf.convert_to_tensor(decoder.edge_weights))

    graph, m = Graph(decoder.code), demapper.m
    sent = graph.transmitted
    if receiver.interleaver is not None:
        sent = sent[receiver.interleaver.permutation]
    returned = graph.info if decoder.returns == "info" else graph.transmitted
    arguments = (
        *graph.kernel_arguments(),
        *(sent, len(sent), graph.shortened, len(graph.shortened), returned, len(returned)),
    )
    settings = {
        "iterations": receiver.iterations,
        "bp_iterations": receiver.bp_iterations,
        "min_sum": decoder.rule == "min-sum",
        "layered": decoder.schedule == "layered",
        "early_stop": decoder.early_stop,
        "scale": decoder.scale,
        "offset": decoder.offset,
        "largest_prior": LARGEST_PRIOR,
        "m": m,
        "exact": demapper.method == "app",
    }

    def run(
        table: np.ndarray, y: np.ndarray, precision: np.ndarray, weights: np.ndarray | None = None
    ) -> list[np.ndarray]:
        if y.shape[1] * m != len(sent):
            raise ValueError(f"`y` must have {len(sent) / m:g} symbols a row, got {y.shape[1]}.")
        llr = native.empty((len(y), len(returned)))
        arrays = {"y": y, "precision": precision, "weights": weights, "llr": llr}
        arrays["points"], arrays["log_p"] = kernel_points(table)
        KERNEL(
            "idd_receive", *arguments, **settings, rows=len(y), threads=native.threads(), **arrays
        )
        return [llr]

    return native.call_numpy(run, inputs, [tf.TensorSpec([y.shape[0], len(returned)])])[0]
