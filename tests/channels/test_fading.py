"""Fading and echoes, and the state that they tell."""

import keras
import numpy as np
import pytest
import scipy.stats
import tensorflow as tf

import e2ecomms as e2e

X = np.random.default_rng(1).normal(size=(3, 20, 2)) @ [1, 1j]
FRAME = e2e.OFDMFrame(fft_size=8, subcarriers=6, prefix=2)


def test_rayleigh_gains_have_exponential_power_and_uniform_phase():
    h = e2e.RayleighFading(seed=1)(np.ones((50, 100))).numpy().ravel()
    assert scipy.stats.kstest(np.abs(h) ** 2, "expon").pvalue > 1e-3
    assert scipy.stats.kstest(np.angle(h), "uniform", (-np.pi, 2 * np.pi)).pvalue > 1e-3


@pytest.mark.parametrize(("coherence", "changes"), [(8, [7, 15]), (50, []), (None, [])])
def test_a_gain_lasts_for_its_coherence_and_is_told(coherence, changes):
    y, state = e2e.RayleighFading(coherence, returns_state=True)(X)
    np.testing.assert_allclose(y, state["h"] * X, rtol=1e-5)
    assert np.flatnonzero(np.diff(state["h"][1])).tolist() == changes
    assert len(np.unique(state["h"])) == 3 * (len(changes) + 1)


@pytest.mark.parametrize(("padding", "length"), [("causal", 20), ("full", 23)])
def test_fixed_echoes_are_a_convolution_also_after_loading(padding, length, tmp_path):
    taps = [1, 0, 0.5j, -0.1]
    layer = e2e.Multipath(taps, padding=padding, frame=FRAME)
    keras.Sequential([keras.Input([20], dtype="complex64"), layer]).save(tmp_path / "echo.keras")
    expected = [np.convolve(x, taps)[:length] for x in X]
    for model in (layer, keras.saving.load_model(tmp_path / "echo.keras").layers[0]):
        np.testing.assert_allclose(model(X), expected, atol=1e-6)


def test_drawn_echoes_are_independent_and_follow_the_normalised_profile():
    y, state = e2e.Multipath(powers=[3, 0, 1], returns_state=True, seed=1)(np.eye(3)[[0] * 20_000])
    np.testing.assert_array_equal(y, state["taps"])
    np.testing.assert_allclose(np.cov(y.numpy().T), np.diag([0.75, 0, 0.25]), atol=0.02)


def test_the_state_on_the_subcarriers_is_what_ofdm_sees(in_mode):
    echoes = e2e.Multipath(powers=[1, 1, 1], returns_state=True, frame=FRAME)
    y, state = in_mode(echoes)(e2e.OFDMModulator(FRAME)(X[:, :18]))
    np.testing.assert_allclose(e2e.OFDMDemodulator(FRAME)(y), state["h"] * X[:, :18], atol=1e-5)


def test_the_state_fits_signals_of_unknown_length():
    signature = [tf.TensorSpec([None, None], tf.complex128)]
    echoes = e2e.Multipath([1, 1j], returns_state=True, frame=FRAME)
    for layer, length in ((echoes, 12), (e2e.RayleighFading(3, returns_state=True), 20)):
        y, state = tf.function(layer, signature)(X)
        assert (y.shape, state["h"].shape) == ((3, 20), (3, length))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "either `taps` or `powers`, got neither"),
        ({"taps": [1], "powers": [1]}, "got both"),
        ({"powers": [0, -3, -6]}, "not in dB"),
        ({"taps": [[[1, 2]]]}, r"`taps` must be `\[L\]`, `\[responses, L\]` or"),
        ({"taps": [1, 2], "delays": [0, 1, 2]}, r"`delays` must have shape \(2,\)"),
        ({"taps": [1, 2], "delays": [0, -1]}, "0 or more"),
        ({"taps": [1, 2], "delays": [0, 3e-7]}, "in samples, not in seconds"),
        ({"powers": [[1, 2]]}, "`powers` must be flat"),
    ],
)
def test_mistakes_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        e2e.Multipath(**settings)


def test_each_example_goes_through_one_of_the_given_impulse_responses():
    responses = np.array([[1, 0, 0.5j], [0, 2, 0], [-1, 0, 0]])
    channel = e2e.Multipath(responses, padding="full", returns_state=True, seed=1)
    y, state = e2e.Multipath.from_config(channel.get_config())(np.tile([1.0, 2.0], (3000, 1)))
    drawn = np.abs(state["taps"].numpy()[:, None] - responses).sum(-1).argmin(1)
    np.testing.assert_allclose(y, np.array([np.convolve(c, [1, 2]) for c in responses])[drawn])
    np.testing.assert_allclose(np.bincount(drawn), 1000, atol=4 * np.sqrt(3000 * 2 / 9))


RAYS = np.random.default_rng(2).normal(size=(4, 3, 2, 3, 2)) @ [1, 1j]  # [responses, rx, tx, L]
GRID = np.random.default_rng(3).normal(size=(5, 2, 12, 2)) @ [1, 1j]


@pytest.mark.parametrize("delays", [None, [[0, 1, 2], [2, 0, 1], [1, 1, 0], [0, 2, 2]]])
def test_responses_between_arrays_act_alike_on_time_samples_and_on_the_grid(delays):
    settings = {"delays": delays, "returns_state": True, "frame": FRAME, "seed": 1}
    y, state = e2e.Multipath(RAYS, **settings)(e2e.OFDMModulator(FRAME)(GRID))
    channel = e2e.Multipath(RAYS, **settings, domain="frequency")
    on_grid, known = e2e.Multipath.from_config(channel.get_config())(GRID)
    np.testing.assert_allclose(e2e.OFDMDemodulator(FRAME)(y), on_grid, atol=1e-4)
    np.testing.assert_allclose(state["h"], known["h"], atol=1e-5)
    np.testing.assert_allclose(on_grid, np.einsum("brtn,btn->brn", known["h"], GRID), atol=1e-4)


def test_a_ray_may_arrive_between_two_samples():
    rays = {"taps": [1, 0.5j], "delays": [0.25, 2.5], "returns_state": True}
    y, state = e2e.Multipath(**rays, padding="full")(X)
    lags = np.arange(23)[:, None] - np.arange(20)
    expected = X @ (np.sinc(lags - 0.25) + 0.5j * np.sinc(lags - 2.5)).T
    np.testing.assert_allclose(y, expected, atol=1e-5)
    assert (state["path_gains"].shape, state["path_delays"].shape) == ((3, 2, 23), (3, 2))
    h = np.exp(-2j * np.pi * np.outer(FRAME.frequencies, [0.25, 2.5]) / 8) @ [1, 0.5j]
    y, _ = e2e.Multipath(**rays, frame=FRAME, domain="frequency")(X[:, :12])
    np.testing.assert_allclose(y, np.tile(h, 2) * X[:, :12], atol=1e-5)


def test_responses_between_arrays_need_the_antenna_axis():
    with pytest.raises(ValueError, match=r"\[..., 2, n\].*`SplitAntennas\(2\)`"):
        e2e.Multipath(RAYS)(X)
