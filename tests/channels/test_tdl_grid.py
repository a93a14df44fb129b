"""`TDL` on the grid, and with several antennas."""

import numpy as np
import pytest
import tensorflow as tf
from scipy.special import j0

import e2ecomms as e2e
from e2ecomms.channels.doppler import sinusoids_needed

FRAME = e2e.OFDMFrame.grid(5, 6, fft_size=8, prefix=2, first_prefix=4, subcarrier_spacing=1e5)
DOMAINS = ["frequency", "time"]


def tdl(profile="C", delay_spread=1e-6, max_doppler=8e3, **settings):
    settings = {"frame": FRAME, "domain": "frequency", "returns_state": True, "seed": 1} | settings
    return e2e.TDL(profile, delay_spread=delay_spread, max_doppler=max_doppler, **settings)


def covariance(rows):
    return rows.T @ rows.conj() / len(rows)


def test_the_sinusoids_are_enough_for_j0():
    for phase in np.geomspace(1e-4, 1e3, 2000):
        count = sinusoids_needed(phase)
        cosines = np.cos(np.pi / count * (np.arange(count) + 0.5))
        assert abs(np.cos(phase * cosines).mean() - j0(phase)) < 1e-6


def test_the_covariances_are_j0_and_the_transform_of_the_profile():
    channel = tdl(delay_spread=(0, 2e-6), max_doppler=(2e3, 2e4), offset=0.5)
    share, (delays, powers) = (np.arange(400) + 0.5) / 400, channel.paths
    lags = FRAME.symbol_times[:, None] - FRAME.symbol_times
    expected = j0(2 * np.pi * lags[..., None] * (2e3 + 1.8e4 * share)).mean(-1)
    np.testing.assert_allclose(channel.time_covariance(), expected, atol=1e-4)
    apart = 1e5 * (FRAME.frequencies[:, None] - FRAME.frequencies)[..., None, None]
    phasors = np.exp(-2j * np.pi * apart * (np.outer(2e-6 * share, delays) + 0.5 / 8e5))
    np.testing.assert_allclose(channel.frequency_covariance(), phasors.mean(2) @ powers, atol=1e-4)


@pytest.mark.parametrize(
    ("profile", "spread", "doppler"), [("C", 1e-6, 2e4), ("D", (0, 4e-6), (0, 2e4)), ("A", 0, 0)]
)
def test_the_grid_has_those_covariances(profile, spread, doppler):
    channel, x = tdl(profile, spread, doppler, offset=1), np.full((4000, 30), 2j)
    y, state = channel(x)
    np.testing.assert_allclose(y, state["h"] * x, atol=1e-6)
    h, limit = state["h"].numpy().reshape(-1, 5, 6), 4 / np.sqrt(4000)
    np.testing.assert_allclose(covariance(h[:, :, 2]), channel.time_covariance(), atol=limit)
    np.testing.assert_allclose(covariance(h[:, 3]), channel.frequency_covariance(), atol=limit)
    assert abs(h.mean()) < limit


def test_a_length_that_is_not_known_gives_the_same_draws():
    x, signature = np.ones((2, 60), np.float32), [tf.TensorSpec([None, None])]
    np.testing.assert_allclose(tf.function(tdl("D"), signature)(x)[0], tdl("D")(x)[0], atol=1e-5)


@pytest.mark.parametrize("domain", DOMAINS)
def test_antennas_have_the_kronecker_correlation_beside_a_common_line_of_sight(domain):
    tx, rx = np.array([[1, 0.6j], [-0.6j, 1]]), np.array([[1, -0.5], [-0.5, 1]])
    arrays = {"num_tx": 2, "num_rx": 2, "tx_correlation": tx, "rx_correlation": -0.5}
    frame = e2e.OFDMFrame.grid(1, 2, subcarrier_spacing=1e5)
    channel = tdl("D", max_doppler=0, frame=frame, domain=domain, **arrays)
    h = e2e.TDL.from_config(channel.get_config())(np.ones((3000, 2, 2)))[1]["h"][..., 0]
    direct = channel.paths[1][0]
    scattered = (covariance(h.numpy().reshape(-1, 4)) - direct) / (1 - direct)
    deviation = np.sqrt((1 + 2 * direct / (1 - direct)) / 3000)
    np.testing.assert_allclose(scattered, np.kron(rx, tx.T), atol=4 * deviation)


@pytest.mark.parametrize("domain", DOMAINS)
def test_ofdm_sees_the_matrices_and_each_frame_is_scaled_to_unit_gain(domain):
    x = np.random.default_rng(1).normal(size=(4, 2, 30, 2)) @ [1, 1j]
    paths, doppler = [[0, 0], [1, -2], [2, -4]], 0 if domain == "time" else (0, 1e4)
    channel = tdl(paths, 1 / 8e5, doppler, domain=domain, normalize=True, num_tx=2, num_rx=3)
    y, state = channel(e2e.OFDMModulator(FRAME)(x) if domain == "time" else x)
    y = e2e.OFDMDemodulator(FRAME)(y) if domain == "time" else y
    np.testing.assert_allclose(y, np.einsum("brtn,btn->brn", state["h"], x), atol=1e-4)
    np.testing.assert_allclose(np.mean(np.abs(state["h"]) ** 2, (1, 2, 3)), 1, rtol=1e-5)
    assert np.ptp(np.mean(np.abs(state["h"]) ** 2, 3)) > 0.5


def test_with_no_frame_the_gain_is_that_of_the_whole_band():
    settings = {"frame": None, "domain": "time", "sample_rate": 1e6, "normalize": True}
    y, _ = tdl("A", (0, 1e-6), 0, **settings, num_rx=2)(np.tile(np.eye(400)[200], (3, 1, 1)))
    np.testing.assert_allclose(np.sum(np.abs(y) ** 2, (1, 2)), 2, rtol=0.01)


def test_on_time_samples_each_antenna_gets_the_sum_over_all_paths():
    x, time = np.random.default_rng(1).normal(size=(2, 3, 52)), np.arange(52)
    y, state = tdl("E", (0, 1e-6), (0, 1e4), domain="time", num_tx=3, num_rx=2)(x)
    sinc = np.sinc(time[:, None] - time - state["path_delays"].numpy()[..., None, None])
    expected = np.einsum("brtpk,bpki,bti->brk", state["path_gains"], sinc, x, optimize=True)
    np.testing.assert_allclose(y, expected, atol=1e-4)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: tdl(frame=None), "needs the `frame`"),
        (lambda: tdl(frame=e2e.OFDMFrame()), "needs a `sample_rate`, or a `frame` with"),
        (lambda: tdl(sample_rate=1e6), "must be the frame's 800000 Hz"),
        (lambda: tdl(max_doppler=2e5), "`max_doppler` must be at least 0 and at most 100000"),
        (lambda: tdl()(np.ones(52)), "multiple of 6 entries.*no `OFDMModulator`"),
        (lambda: tdl(num_rx=2)(np.ones((4, 30))), r"\[..., 1, n\].*`SplitAntennas\(1\)`"),
        (lambda: tdl(num_tx=2)(np.ones((4, 30, 2))), r"\[..., 2, n\].*\(4, 30, 2\)"),
        (lambda: tdl(rx_correlation=np.eye(2)), "must be a 1 x 1 matrix"),
    ],
)
def test_mistakes_are_named(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
