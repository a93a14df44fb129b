"""Signal-to-noise arithmetic, and the one meaning of the noise variance `no`."""

from typing import Any

import numpy as np
import tensorflow as tf

from . import checks
from .tensors import align_left, as_real, require

# A receiver that divides by `no` floors it here (120 dB), so that `no=0` gives finite LLRs.
SMALLEST_NO = 1e-12
_LARGEST_DB = 3000  # Beyond it, the power ratio overflows.

_EXPECTATION = "`no` must be a finite noise variance of 0 or more (`ebno_to_no` converts from dB)"


def ebno_to_no(ebno_db: Any, bits_per_symbol: float, code_rate: float = 1) -> Any:
    r"""The noise variance per complex sample, for symbols of unit mean energy.

    .. math:: N_0 = \frac{1}{r \, m \, 10^{(E_b/N_0)_\mathrm{dB} / 10}}

    Args:
        ebno_db: Eb/N0 in dB: a number, an array or a tensor. The result is of the same kind.
        bits_per_symbol: Coded bits per symbol, :math:`m`.
        code_rate: Information bits per coded bit, :math:`r`.

    Example:
        >>> e2e.ebno_to_no(10.0, bits_per_symbol=4, code_rate=1 / 2)
        0.05
    """
    rate = checks.positive("code_rate", code_rate, high=1)
    rate *= checks.positive("bits_per_symbol", bits_per_symbol)
    if tf.is_tensor(ebno_db):
        ebno_db = tf.convert_to_tensor(ebno_db)
        ebno_db = ebno_db if ebno_db.dtype.is_floating else as_real("ebno_db", ebno_db, "float32")
    elif isinstance(ebno_db, tuple):
        raise TypeError(f"`ebno_db` must be a number, a list or an array, got the range {ebno_db}.")
    elif np.ndim(ebno_db) == 0:
        ebno_db = checks.number("ebno_db", ebno_db, -_LARGEST_DB, _LARGEST_DB)
    else:
        if np.asarray(ebno_db).dtype.kind not in "fiuO":
            raise TypeError(f"`ebno_db` must hold real numbers, got {ebno_db!r}.")
        ebno_db = np.asarray(ebno_db, float)
        if not np.all(np.isfinite(ebno_db)):
            raise ValueError(f"`ebno_db` must be finite, got {ebno_db}.")
    return 1 / (rate * 10 ** (ebno_db / 10))


def checked_no(no: Any) -> Any:
    """A `no` that is given when a layer is built: `None`, a float or a list of floats."""
    if no is None:
        return None
    if isinstance(no, tuple):
        raise TypeError(
            f"`no` must be a number, a list or an array, got the range {no}. A receiver has to "
            "know what was drawn: give a `Link` the range as `ebno_db`."
        )
    values = np.asarray(no)
    if values.dtype.kind not in "fiu":
        raise TypeError(f"{_EXPECTATION}, got {no!r}.")
    if not np.all(np.isfinite(values) & (values >= 0)):
        raise ValueError(f"{_EXPECTATION}, got {no!r}.")
    return values.astype(float).tolist()


def resolve_no(layer: Any, no: Any, like: tf.Tensor) -> tf.Tensor:
    """The `no` of this call, or else `layer.no`, as a real tensor that broadcasts to `like`."""
    if no is None:
        no = layer.no
    if no is None:
        name = type(layer).__name__
        raise ValueError(
            f"`{name}` needs the noise variance `no`: call it as `layer(x, no)`, build it with "
            "`no=...`, or put it in a `Link` with `ebno_db`."
        )
    if tf.is_tensor(no):
        no = as_real("no", no, layer.compute_dtype)
        no = require((no >= 0) & (no < np.inf), no, _EXPECTATION)
    else:
        no = tf.constant(checked_no(no), layer.compute_dtype)
    return align_left("no", no, like)
