r"""Jakes' Doppler spectrum as a sum of sinusoids.

.. math:: J_0(x) = \frac{1}{N} \sum_{i=0}^{N-1} e^{j x \cos \theta_i} + e_N, \qquad
          \theta_i = \frac{\pi}{N} (i + u)

For :math:`u = 1/2` the error is about :math:`2 J_{2N}(x)`, so a short frame needs few sinusoids.
For a uniform :math:`u` it is 0 on average, at any lag.
"""

import math
from typing import Any

import numpy as np
import tensorflow as tf

from ..core import checks


def sinusoids_needed(phase: Any) -> Any:
    """The N that gives J0 to 1e-6 up to the argument `phase`, a number or a float64 tensor."""
    count = (phase / 2 + 3.3 * phase ** (1 / 3) + 1.7) // 1
    return tf.cast(count, tf.int32) if tf.is_tensor(count) else int(count)


def arrival_cosines(count: Any, start: Any = 0.5) -> tf.Tensor:
    """Each sinusoid's Doppler shift over the largest, in float64."""
    index = tf.cast(tf.range(count), tf.float64)
    return tf.cos(math.pi / tf.cast(count, tf.float64) * (index + start))


def mean_phasor(cycles: np.ndarray, factor: checks.Range) -> np.ndarray:
    """The mean of exp(2πj `cycles` `factor`), for a `factor` that is fixed or uniform."""
    low, high = np.broadcast_to(factor, 2)
    return np.exp(1j * np.pi * cycles * (low + high)) * np.sinc(cycles * (high - low))


def jakes_correlation(lags: np.ndarray, max_doppler: checks.Range) -> np.ndarray:
    """The mean of J0(2π `max_doppler` `lags`)."""
    # Twice as many as the channel takes, which leaves only rounding errors.
    count = 2 * sinusoids_needed(2 * np.pi * np.max(max_doppler) * np.abs(lags).max())
    cosines = np.cos(np.pi / count * (np.arange(count) + 0.5))
    return sum(mean_phasor(lags * cosine, max_doppler).real for cosine in cosines) / count
