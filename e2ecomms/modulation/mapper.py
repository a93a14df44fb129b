"""Bits to symbols."""

from typing import Any

import numpy as np
import tensorflow as tf

from ..core import checks
from ..core.bits import bits_to_labels
from ..core.layer import Brick, register
from ..core.native import Kernel, accelerate, as_floats, calls_python_anyway, empty, is_worth_a_call
from ..core.snr import checked_no
from ..core.tensors import as_bits, as_real, as_signal, last_axis, naming_bad_bits
from ..core.types import NoiseVariance
from .constellation import Constellation, PointSet

_KERNEL = Kernel(
    __file__,
    "mapper_kernel",
    map_bits="""const float* points, int64_t m, int64_t parts, const float* bits, int64_t symbols,
        float* x""",
)


def checked_constellation(constellation: Any) -> PointSet:
    if not isinstance(constellation, PointSet):
        raise TypeError(
            "`constellation` must be a `Constellation` or a `NeuralConstellation`, such as "
            f"`Constellation.qam(4)`, got a `{type(constellation).__name__}`."
        )
    return constellation


@register
class Mapper(Brick):
    r"""Send each group of :math:`m` bits as the point that it labels.

    .. math:: x = c_i, \qquad i = \textstyle\sum_{j=0}^{m-1} 2^{m-1-j} b_j

    The gradient reaches the points, and not the bits.

    Args:
        constellation: A `Constellation` or a `NeuralConstellation`.
        no: For a `NeuralConstellation`, the noise variance for calls that give none.
        native: Whether the C++ kernel may look up the points of a `Constellation`. In a graph it
            does so only after another kernel, so a traced transmitter can be exported as it is.

    Call arguments:
        bits: Zeros and ones, `[..., s * m]`.
        no: The noise variance, which only a `NeuralConstellation` uses.

    Returns:
        Symbols `[..., s]`. They are complex, or real for a real constellation.

    Example:
        >>> e2e.Mapper(e2e.Constellation.pam(1))([0, 1, 1]).numpy()
        array([ 1., -1., -1.], dtype=float32)
    """

    side_values = "keep"
    _added = ("native",)

    def __init__(
        self,
        constellation: PointSet,
        *,
        no: NoiseVariance | None = None,
        native: bool = True,
        **kwargs: Any,
    ) -> None:
        kwargs.setdefault("dtype", checked_constellation(constellation).dtype_policy)
        super().__init__(**kwargs)
        self.constellation = constellation
        self.m = self.bits_per_symbol = constellation.m
        self.no = checked_no(no)
        self.native = checks.flag("native", native)

    def call(self, bits: tf.Tensor, no: NoiseVariance | None = None) -> tf.Tensor:
        bits = last_axis("bits", as_real("bits", bits, "float32"), multiple_of=self.m)
        has_one_table = type(self.constellation) is Constellation
        is_native = (
            self.native and has_one_table and is_worth_a_call(bits) and calls_python_anyway()
        )
        if is_native and _KERNEL.serves(self.constellation.compute_dtype):
            x = self._look_up_natively(bits)
        else:
            labels = bits_to_labels(as_bits("bits", bits, "float32"), self.m)
            # In a graph, a label from bad bits might else fail here before their check does.
            labels = tf.clip_by_value(labels, 0, 2**self.m - 1)
            x = self.constellation.look_up(labels, self.no if no is None else no)
        return as_signal("x", x, self.compute_dtype)

    def _look_up_natively(self, bits: tf.Tensor) -> tf.Tensor:
        m = self.m
        points = self.constellation.look_up(tf.range(2**m), None)

        def run(points: np.ndarray, bits: np.ndarray) -> list[np.ndarray]:
            x, parts = (
                empty((*bits.shape[:-1], bits.shape[-1] // m), points.dtype),
                points.itemsize // 4,
            )
            with naming_bad_bits("bits", bits):
                _KERNEL("map_bits", as_floats(points), m, parts, bits, x.size, as_floats(x))
            return [x]

        *leading, length = bits.shape
        return accelerate(
            run,
            lambda points, bits: [tf.gather(points, bits_to_labels(bits, m))],
            [points, tf.stop_gradient(bits)],
            [tf.TensorSpec([*leading, length and length // m], points.dtype)],
        )[0]
