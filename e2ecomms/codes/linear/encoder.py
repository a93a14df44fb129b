"""Systematic encoding of any binary linear code."""

import functools
from typing import Any

import numpy as np
import tensorflow as tf

from ...core import checks
from ...core.layer import Brick, register
from ...core.native import Kernel, call_numpy, empty, threads
from ...core.tensors import (
    as_bits,
    as_real,
    as_rows,
    from_rows,
    last_axis,
    naming_bad_bits,
    shape_of,
)
from . import gf2
from .back_substitution import BackSubstitution, pack_batch, unpack_batch
from .code import LinearCode
from .matrices import row_lists

_KERNEL = Kernel(
    __file__,
    "encoder_kernel",
    linear_encode="""const float* messages, int64_t batch, int64_t length, float* sent,
        int64_t width, const int32_t* info, int64_t k, const int32_t* transmitted, int64_t n,
        const int32_t* solved, int64_t solved_size, const int32_t* gap, int64_t gap_size,
        const uint8_t* gap_inverse, const int32_t* starts, const int32_t* columns, int64_t edges,
        int64_t threads""",
)


@register
class LinearEncoder(Brick):
    r"""Complete a message :math:`u` to a codeword :math:`c`, and give the bits that are sent.

    .. math:: c_\text{info positions} = u, \qquad H c = 0 \pmod 2

    It has no gradient. It works from the sparse checks, by the method of Richardson and Urbanke,
    and never forms a generator matrix, so long codes stay quick and small.

    Args:
        code: A `LinearCode` or an `LDPCCode`.
        native: Whether the C++ kernel may stand in for the TensorFlow definition.

    Call arguments:
        bits: The message, `[..., k]`.

    Returns:
        The transmitted bits, `[..., n]`.

    Example:
        >>> code = e2e.LinearCode([[1, 1, 0, 1, 0], [0, 1, 1, 0, 1]])
        >>> e2e.LinearEncoder(code)([1, 1, 0]).numpy()
        array([1., 1., 0., 0., 1.], dtype=float32)
    """

    def __init__(self, code: LinearCode, *, native: bool = True, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.code = checks.instance("code", code, LinearCode)
        self.native = checks.flag("native", native)
        self._solver = _Solver(code)

    def call(self, bits: tf.Tensor) -> tf.Tensor:
        is_native = self.native and _KERNEL.serves(self.compute_dtype)
        convert = as_real if is_native else as_bits  # The kernel checks the values itself.
        bits = last_axis("bits", convert("bits", bits, self.compute_dtype), self.code.k)
        messages = tf.stop_gradient(as_rows(bits))
        if is_native:
            spec = tf.TensorSpec([messages.shape[0], self.code.n], tf.float32)
            (sent,) = call_numpy(self._solver.kernel, [messages], [spec])
        elif tf.executing_eagerly():
            sent = self._solver.traced(messages)
        else:
            sent = self._solver.definition(messages)
        return tf.stop_gradient(from_rows(sent, bits))

    def compute_output_shape(self, input_shape: tuple[int | None, ...]) -> tuple[int | None, ...]:
        return (*input_shape[:-1], self.code.n)


class _Solver:
    """Messages `[batch, k]` to transmitted bits `[batch, n]`, by the code's `Triangulation`.

    A first back-substitution through the triangle takes the gap bits to be zero. The syndrome of
    the gap checks then gives those bits, and a second back-substitution gives the codeword.
    """

    def __init__(self, code: LinearCode) -> None:
        plan = code._triangulation
        self._width = code.H.shape[1]
        self._info = code.info_positions.astype(np.int32)
        self._transmitted = code.transmitted.astype(np.int32)
        self._solved = plan.columns.astype(np.int32)
        self._gap = plan.gap_columns.astype(np.int32)
        self._gap_inverse = gf2.invert(plan.gap_matrix)
        self._checks = code.H[np.concatenate([plan.rows, plan.gap_rows])]
        # Run eagerly, the definition's thousands of small operations take tens of times longer.
        self.traced = tf.function(self.definition, reduce_retracing=True, autograph=False)

    def kernel(self, messages: np.ndarray) -> list[np.ndarray]:
        sent = empty((len(messages), len(self._transmitted)))
        starts, columns = self._checks.indptr, self._checks.indices
        with naming_bad_bits("bits", messages):
            _KERNEL(
                "linear_encode",
                *(messages, *messages.shape, sent, self._width),
                *(self._info, len(self._info), self._transmitted, len(self._transmitted)),
                *(self._solved, len(self._solved), self._gap, len(self._gap), self._gap_inverse),
                *(np.asarray(starts, np.int32), np.asarray(columns, np.int32), len(columns)),
                threads(),
            )
        return [sent]

    @functools.cached_property
    def _back_substitute(self) -> BackSubstitution:
        """Works on the codeword, followed by a zero and then by the result of each gap check."""
        results = self._width + 1 + np.arange(len(self._gap))
        solving = zip(
            [*self._solved.tolist(), *results.tolist()], row_lists(self._checks), strict=True
        )
        terms_of = {bit: [term for term in check if term != bit] for bit, check in solving}
        return BackSubstitution(terms_of, zero=self._width)

    def definition(self, messages: tf.Tensor) -> tf.Tensor:
        k, gap = len(self._info), len(self._gap)
        # All but the message start as copies of a zero, which is put after it.
        source = np.full(self._width + 1 + gap, k, np.int32)
        source[self._info] = np.arange(k)
        word = self._back_substitute(
            tf.gather(tf.pad(pack_batch(messages), [[0, 1], [0, 0]]), source)
        )
        if gap:
            # Floats have the fast matrix product, and hold these small whole numbers exactly.
            syndrome = unpack_batch(word[-gap:], tf.float32)
            sums = tf.matmul(syndrome, tf.cast(self._gap_inverse, tf.float32), transpose_b=True)
            gap_bits = pack_batch(sums % 2)
            word = self._back_substitute(
                tf.tensor_scatter_nd_update(word, self._gap[:, None], gap_bits)
            )
        sent = unpack_batch(tf.gather(word, self._transmitted), messages.dtype)
        return sent[: shape_of(messages)[0]]
