"""Telling white noise from correlated noise, one block at a time."""

import scipy.special
import tensorflow as tf

_LAGS = 16  # A little more than the paper's network sees on either side.
# Far below any block error rate of interest, since a false alarm may cost the block.
_FALSE_ALARMS = 1e-6


def is_white(noise: tf.Tensor) -> tf.Tensor:
    r"""Whether each row of `[rows, n]` passes the Ljung-Box test, for noise of zero mean.

    .. math:: Q = n (n + 2) \sum_{k=1}^K \frac{r_k^2}{n - k}

    In white noise, with the sample autocorrelations :math:`r_k`, this is about χ² with K degrees
    of freedom.
    """
    n = noise.shape[-1]
    lags = min(_LAGS, max(n // 4, 1), n - 1)
    power = tf.reduce_sum(tf.square(noise), -1)
    statistic = tf.zeros_like(power)
    for lag in range(1, lags + 1):
        product = tf.reduce_sum(noise[:, lag:] * noise[:, :-lag], -1)
        statistic += n * (n + 2) / (n - lag) * tf.square(tf.math.divide_no_nan(product, power))
    return statistic < float(scipy.special.chdtri(max(lags, 1), _FALSE_ALARMS))
