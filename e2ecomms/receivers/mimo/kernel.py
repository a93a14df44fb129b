"""The linear detectors' C++ kernel, on NumPy arrays."""

import numpy as np
from scipy import special

from ...core.native import Kernel, as_floats, empty, threads

KERNEL = Kernel(
    __file__,
    "linear_kernel",
    soft_symbols="""const float* table, int64_t m, const float* prior, int64_t symbols,
        int64_t threads, float* moments""",
    equalize="""const float* y, const float* h, const float* no, const float* moments?,
        int64_t examples, int64_t rx, int64_t tx, int64_t n, int64_t h_times,
        int64_t no_rx, int64_t no_times, int64_t shared, int64_t threads, float* x,
        float* variance""",
)


def _moments(table: np.ndarray, prior: np.ndarray | None) -> np.ndarray:
    """The mean's two parts and the variance: `[3]`, or with a `prior` for each symbol."""
    if prior is None:
        weights, points = special.softmax(table[:, 2].astype(float)), table[:, :2]
        mean = weights @ points
        return np.array([*mean, weights @ np.square(points - mean).sum(1)], np.float32)
    m = len(table).bit_length() - 1
    moments = empty((prior.size // m, 3))
    KERNEL("soft_symbols", table, m, prior, len(moments), threads(), moments)
    return moments


def equalize(
    y: np.ndarray,
    h: np.ndarray,
    no: np.ndarray,
    table: np.ndarray | None = None,
    prior: np.ndarray | None = None,
) -> list[np.ndarray]:
    """What `linear.equalize` gives for the same arguments."""
    (examples, rx, n), tx = y.shape, h.shape[2]
    if h.shape[:2] != (examples, rx) or len(no) != examples:  # The kernel checks the other axes.
        raise ValueError(f"`h` {h.shape} and `no` {no.shape} must fit `y` {y.shape}.")
    x, variance = empty((examples, tx, n), np.complex64), empty((examples, tx, n))
    moments = None if table is None else _moments(table, prior)
    KERNEL(
        "equalize",
        *(as_floats(y), as_floats(h), no, moments, examples, rx, tx, n, h.shape[3]),
        *(*no.shape[1:], prior is None, threads(), as_floats(x), variance),
    )
    if not np.isfinite(as_floats(x)).all():
        for name, value in (("y", y), ("h", h)):
            if not (is_finite := np.isfinite(value)).all():
                raise ValueError(f"`{name}` must be finite, got {value[~is_finite][0]}.")
    return [x, variance]
