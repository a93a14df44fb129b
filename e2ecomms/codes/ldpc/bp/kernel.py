"""Calling the C++ kernels on tensors."""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np
import tensorflow as tf

from ....core import native
from .fixed_point import FixedPoint
from .graph import Graph
from .settings import WEIGHTS, BPSettings

_PARAMETERS = f"""{Graph.PARAMETERS}, const int32_t* transmitted, int64_t n,
    const int32_t* shortened, int64_t num_shortened, const int32_t* info, int64_t k,
    int64_t iterations, int64_t layered, int64_t early_stop, int64_t rows, int64_t threads,
    const float* llr, const float* messages_in?, int64_t sets, const float* edge_weights?,
    const float* offsets?, const float* damping?, const float* channel_weights?,
    float* codeword_out?, float* info_out?, float* messages_out?, float* done_out?"""

KERNEL = native.Kernel(
    __file__, "bp_kernel", bp_decode=f"{_PARAMETERS}, int64_t min_sum, double scale, double offset"
)
FIXED_KERNEL = native.Kernel(
    __file__,
    "fixed_kernel",
    fixed_decode=f"""{_PARAMETERS}, double step, int64_t limit, int64_t check_limit, int64_t scale,
        int64_t offset""",
)


def kernel_for(fixed: FixedPoint | None) -> native.Kernel:
    return FIXED_KERNEL if fixed else KERNEL


def _entry_point(settings: BPSettings) -> Callable[..., None]:
    """It takes the `_PARAMETERS`."""
    scale, offset, fixed = settings.scale, settings.offset, settings.fixed
    if fixed is None:
        rule = {"min_sum": settings.min_sum, "scale": scale, "offset": offset}
        return functools.partial(KERNEL, "bp_decode", **rule)
    rule = {"scale": fixed.factor(scale), "offset": fixed.steps(offset)}
    return functools.partial(FIXED_KERNEL, "fixed_decode", **dataclasses.asdict(fixed), **rule)


def run_kernel(
    graph: Graph, settings: BPSettings, inputs: dict[str, tf.Tensor]
) -> dict[str, tf.Tensor]:
    """The outputs of `settings`, without a gradient. It refuses NaN, faster than a graph can."""
    widths, decode = settings.widths(graph), _entry_point(settings)

    def run(*arrays: np.ndarray) -> list[np.ndarray]:
        given = dict(zip(inputs, arrays, strict=True))
        rows, sets = (
            len(given["llr"]),
            max((len(given[x]) for x in WEIGHTS & given.keys()), default=1),
        )
        shapes = {
            "llr": (rows, len(graph.transmitted)),
            "messages": (rows, graph.num_edges),
            **dict.fromkeys(WEIGHTS, (sets, graph.num_edges)),
            "channel_weights": (sets, graph.num_columns),
        }
        for name, array in given.items():
            if array.shape != shapes[name]:
                raise ValueError(f"`{name}` must have shape {shapes[name]}, got {array.shape}.")
        found = {name: native.empty((rows, width)) for name, width in widths.items()}
        try:
            decode(
                *graph.kernel_arguments(),
                *(graph.transmitted, len(graph.transmitted)),
                *(graph.shortened, len(graph.shortened)),
                *(graph.info, len(graph.info)),
                iterations=settings.iterations,
                layered=settings.layered,
                early_stop=settings.early_stop,
                rows=rows,
                threads=native.threads(),
                llr=given["llr"],
                messages_in=given.get("messages"),
                sets=sets,
                **{name: given.get(name) for name in WEIGHTS},
                **{
                    f"{name}_out": found.get(name)
                    for name in ("codeword", "info", "messages", "done")
                },
            )
        except native.BadValue:
            name = next(name for name, array in given.items() if np.isnan(array).any())
            raise ValueError(f"`{name}` must hold no NaN, got nan.") from None
        return list(found.values())

    specs = [tf.TensorSpec([inputs["llr"].shape[0], width]) for width in widths.values()]
    return dict(zip(widths, native.call_numpy(run, list(inputs.values()), specs), strict=True))
