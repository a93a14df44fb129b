import json

import hypothesis
import hypothesis.strategies as st
import numpy as np
import pytest
import tensorflow as tf
from scipy import linalg, signal, stats

import e2ecomms as e2e

BLOCKS = 20_000
FIVE_SIGMA = 5 * (2 / BLOCKS) ** 0.5
each_kind = pytest.mark.parametrize("dtype", [tf.float32, tf.complex64], ids=["real", "complex"])


def draw(channel, n, dtype):
    """Blocks of noise whose power should be 1."""
    return channel(tf.zeros([BLOCKS, n], dtype), 1.0 if dtype.is_complex else 2.0).numpy()


def covariance(w):
    return w.T @ w.conj() / len(w)


def spectrum(w):
    return np.mean(np.abs(np.fft.fft(w)) ** 2, 0) / w.shape[1]


@each_kind
@pytest.mark.parametrize("eta", [0, 0.8, -0.5, 0.999])
def test_first_order_noise_has_its_covariance_from_the_first_sample(eta, dtype):
    w = draw(e2e.CorrelatedNoise(eta, seed=1), 19, dtype)
    expected = linalg.toeplitz(eta ** np.arange(19))
    np.testing.assert_allclose(covariance(w), expected, atol=FIVE_SIGMA)
    assert abs(np.mean(w[1:, 0] * w[:-1, -1].conj())) < FIVE_SIGMA
    if dtype.is_complex:
        assert abs(np.mean(w[:, 5] ** 2)) < FIVE_SIGMA
    else:
        assert stats.kstest(w[:, -1], "norm").pvalue > 1e-4


@hypothesis.given(st.floats(-0.9999, 0.9999), st.integers(1, 3000))
def test_first_order_noise_is_the_recursion_on_white_noise(eta, n):
    zeros = np.zeros(n)
    white = e2e.AWGN(seed=3, dtype="float64")(zeros, 1.0).numpy()
    innovations = np.concatenate([white[:1], np.sqrt(1 - eta**2) * white[1:]])
    noise = e2e.CorrelatedNoise(eta, seed=3, dtype="float64")(zeros, 1.0)
    np.testing.assert_allclose(noise, signal.lfilter([1], [1, -eta], innovations), atol=1e-10)


@each_kind
@pytest.mark.parametrize(("alpha", "n"), [(1, 32), (2, 15), (1, 1)])
def test_pink_noise_has_its_spectrum(alpha, n, dtype):
    expected = np.maximum(np.abs(np.fft.fftfreq(n, 1 / n)), 1) ** -alpha
    measured = spectrum(draw(e2e.PinkNoise(alpha, seed=1), n, dtype))
    np.testing.assert_allclose(measured, expected / expected.mean(), rtol=FIVE_SIGMA)


@each_kind
def test_a_complex_singular_covariance_is_met_after_saving(dtype):
    factor = np.random.default_rng(0).normal(size=(4, 2, 2)) @ [1, 1j]
    given = factor @ factor.conj().T
    config = json.loads(json.dumps(e2e.ColoredNoise(given, seed=1).get_config()))
    measured = covariance(draw(e2e.ColoredNoise.from_config(config), 4, dtype))
    expected = 4 * given / np.trace(given)
    expected = expected if dtype.is_complex else expected.real
    np.testing.assert_allclose(measured, expected, atol=FIVE_SIGMA * np.abs(expected).max())


@pytest.mark.parametrize(
    ("dtype", "expected"),
    [
        (tf.complex64, [1, 3, 0, 0]),
        (tf.float32, [1, 1.5, 0, 1.5]),
        (tf.complex64, [1, 2, 3, 1.5, 0, 0, 0, 0.5]),
    ],
)
def test_a_given_spectrum_is_met_mirrored_and_interpolated(dtype, expected):
    w = draw(e2e.ColoredNoise(spectrum=[2, 6, 0, 0], seed=1), len(expected), dtype)
    np.testing.assert_allclose(spectrum(w), expected, rtol=FIVE_SIGMA, atol=1e-6)


@pytest.mark.parametrize(
    "make",
    [
        lambda: e2e.CorrelatedNoise(0.9, seed=1),
        lambda: e2e.PinkNoise(seed=1),
        lambda: e2e.ColoredNoise(spectrum=[3, 1, 2], seed=1),
    ],
)
def test_the_length_may_be_unknown_when_tracing(make):
    channel, twin = make(), make()
    traced = tf.function(lambda x: channel(x, 1.0), [tf.TensorSpec([None, None])])
    for n in (1, 7, 300):
        x = tf.zeros([2, n])
        np.testing.assert_allclose(traced(x), twin(x, 1.0), atol=1e-5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: e2e.CorrelatedNoise(1), "`eta` must lie strictly between -1 and 1, got 1"),
        (lambda: e2e.ColoredNoise(), "got neither"),
        (lambda: e2e.ColoredNoise([1, 0.5]), r"square matrix, got shape \(2,\)"),
        (lambda: e2e.ColoredNoise([[1, 0.5], [0, 1]]), "Hermitian"),
        (lambda: e2e.ColoredNoise([[1, 2], [2, 1]]), "semidefinite.*-1"),
        (lambda: e2e.ColoredNoise([[np.nan]]), "finite"),
        (lambda: e2e.ColoredNoise(spectrum=[0, -3]), "not in dB"),
        (lambda: e2e.ColoredNoise(np.eye(3))(tf.zeros([4]), 1.0), "3 entries, got 4"),
        (lambda: e2e.ColoredNoise(spectrum=[0, 1, 0, 0])(tf.zeros([2]), 1.0), "this length, got 2"),
    ],
)
def test_bad_settings_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()
