"""Least squares and LMMSE, against their equations, their own error variances and Sionna."""

import numpy as np
import pytest
import tensorflow as tf

import e2ecomms as e2e


def grid(**pilots):
    return e2e.OFDMFrame.grid(6, 12, subcarrier_spacing=30e3, **pilots)


def fading(frame, **more):
    settings = {"delay_spread": 1e-6, "max_doppler": (0, 1500), "seed": 1, **more}
    return e2e.TDL("A", frame=frame, domain="frequency", **settings)


def gaussian(*shape):
    return np.random.default_rng(1).normal(0, 0.5**0.5, (*shape, 2)) @ [1, 1j]


STAGGERED = grid(pilot_symbols=[1, 2, 4], pilot_step=4, staggered=True, num_tx=2, pilot_energy=2)
COVARIANCE = e2e.ChannelCovariance.of(fading(STAGGERED))


def wiener(sent, y, no):
    """The textbook's estimate and error variance, for the pilots `sent` of one antenna."""
    full, at = np.kron(COVARIANCE.time, COVARIANCE.frequency), np.flatnonzero(sent)
    noise = np.diag(np.broadcast_to(no, y.shape)[at] / np.abs(sent[at]) ** 2)
    weights = full[:, at] @ np.linalg.inv(full[np.ix_(at, at)] + noise)
    return weights @ (y[at] / sent[at]), np.diag(full - weights @ full[at]).real


@pytest.mark.parametrize("trained", [False, True])
@pytest.mark.parametrize("no_shape", [(), (2,), (2, 3), (2, 3, 72)])
def test_lmmse_is_the_wiener_filter(no_shape, trained):
    inserter = e2e.PilotInserter(STAGGERED, trainable_pilots=trained)
    if trained:
        inserter.coordinates.assign(gaussian(18, 2).real)
    y, no = gaussian(2, 3, 72), np.random.default_rng(2).uniform(0.01, 0.5, no_shape)
    estimator = e2e.LMMSEEstimator(STAGGERED, COVARIANCE, pilots=inserter)
    h, variance = estimator.estimate(y, no)
    own = np.broadcast_to(e2e.align(no, y), y.shape)
    for tx, sent in enumerate(inserter.known_symbols.numpy().reshape(2, 72)):
        expected = wiener(sent.astype(complex), y[1, 2], own[1, 2])
        np.testing.assert_allclose(h[1, 2, tx], expected[0], atol=1e-4)
        np.testing.assert_allclose(variance[1, 2, tx], expected[1], atol=1e-5)
    data, side = estimator(y, no)
    places = STAGGERED.data_places
    np.testing.assert_allclose(data, y[..., places], atol=1e-6)
    np.testing.assert_allclose(side["h"], h.numpy()[..., places], atol=1e-5)
    np.testing.assert_allclose(side["no"], (own + np.sum(variance, -2))[..., places], atol=1e-5)


@pytest.mark.parametrize("kind", ["lmmse", "linear", "nearest"])
def test_the_error_variance_is_the_mean_square_error(kind):
    # Least squares knows only of the noise, so it gets a channel that it can follow.
    still = {} if kind == "lmmse" else {"delay_spread": 0, "max_doppler": 0}
    channel = fading(STAGGERED, num_tx=2, num_rx=2, returns_state=True, **still)
    y, state = channel(e2e.PilotInserter(STAGGERED)(gaussian(1500, 2, 54)))
    estimator = e2e.LMMSEEstimator(STAGGERED, COVARIANCE)
    estimator = estimator if kind == "lmmse" else e2e.LSEstimator(STAGGERED, kind)
    h, variance = estimator.estimate(e2e.AWGN(seed=2)(y, 0.1), 0.1)
    error = np.mean(np.abs(h - state["h"]) ** 2, (0, 1))
    np.testing.assert_allclose(error, variance[0, 0], rtol=5 / 3000**0.5)


@pytest.mark.parametrize("seed", range(4))
def test_interpolation_on_any_mask(seed):
    rng = np.random.default_rng(seed)
    mask = rng.random((6, 12)) < 0.2
    mask[rng.integers(6)] = False
    mask[mask.any(1), 1:3] = mask[[0, 4], 5:7] = True
    frame = grid(pilot_mask=mask, fft_size=16)
    t, f = np.meshgrid(np.arange(6), frame.frequencies, indexing="ij")
    h = ((1 + 0.1j * t) * (2 - 0.2 * f)).ravel()
    y = h * e2e.PilotInserter(frame)(np.zeros(frame.num_data))
    np.testing.assert_allclose(e2e.LSEstimator(frame).estimate(y, 0)[0], h, atol=1e-4)
    distances = sum(np.abs(np.subtract.outer(one.ravel(), one[mask])) for one in (t, f))
    nearest = h[mask.ravel()][distances.argmin(1)]
    np.testing.assert_allclose(e2e.LSEstimator(frame, "nearest").estimate(y, 0)[0], nearest, 1e-5)


def sionnas(ofdm, frame, y, no, interpolation):
    taken = frame.is_pilot.any(0)
    masks = np.broadcast_to(taken, (frame.num_tx, 1, *taken.shape))
    pattern = ofdm.PilotPattern(masks, frame.known_symbols[:, None, taken].astype(np.complex64))
    theirs = ofdm.ResourceGrid(6, 12, 30e3, frame.num_tx, pilot_pattern=pattern)
    interpolator = None
    if interpolation == "lmmse":
        matrices = (tf.constant(R, tf.complex64) for R in (COVARIANCE.time, COVARIANCE.frequency))
        interpolator = ofdm.LMMSEInterpolator(pattern, *matrices, order="f-t")
    estimator = ofdm.LSChannelEstimator(
        theirs, {"nearest": "nn"}.get(interpolation, "lin"), interpolator
    )
    h, variance = estimator(tf.constant(y.reshape(len(y), 1, -1, 6, 12), tf.complex64), no)
    shape = len(y), -1, frame.num_tx, 72
    return h.numpy().reshape(shape), np.broadcast_to(variance, h.shape).reshape(shape)


@pytest.mark.parametrize("interpolation", ["nearest", "linear"])
def test_least_squares_equals_sionna(interpolation, sionna):
    y = gaussian(2, 3, 72)
    h, variance = e2e.LSEstimator(STAGGERED, interpolation).estimate(y, 0.1)
    expected = sionnas(sionna.ofdm, STAGGERED, y, 0.1, interpolation)
    np.testing.assert_allclose(h, expected[0], atol=1e-4)
    if interpolation == "nearest":  # Sionna interpolates the variances, and not with squares.
        np.testing.assert_allclose(variance, expected[1], rtol=1e-5)


def test_lmmse_equals_sionna_where_one_axis_after_the_other_is_exact_and_else_beats_it(sionna):
    # In the order "f-t", Sionna 1.2.2 returns 0 on the first subcarrier.
    others = np.arange(72) % 12 > 0
    one_symbol, y = (
        grid(pilot_symbols=[2], pilot_step=3, num_tx=2),
        gaussian(2, 3, 72),
    )
    ours = e2e.LMMSEEstimator(one_symbol, COVARIANCE).estimate(y, 0.1)
    for found, expected in zip(
        ours, sionnas(sionna.ofdm, one_symbol, y, 0.1, "lmmse"), strict=True
    ):
        np.testing.assert_allclose(found.numpy()[..., others], expected[..., others], atol=1e-3)

    channel = fading(STAGGERED, num_tx=2, returns_state=True)
    y, state = channel(e2e.PilotInserter(STAGGERED)(gaussian(200, 2, 54)))
    y = e2e.AWGN(seed=2)(y, 0.1).numpy()
    ours, _ = e2e.LMMSEEstimator(STAGGERED, COVARIANCE).estimate(y, 0.1)
    theirs, _ = sionnas(sionna.ofdm, STAGGERED, y, 0.1, "lmmse")
    errors = [np.linalg.norm((h - state["h"]).numpy()[..., others]) for h in (ours, theirs)]
    assert 0.7 * errors[1] < errors[0] < errors[1]


def test_llrs_behind_lmmse_are_exact_for_qpsk():
    """Given the pilots, y is Gaussian around the estimate, with the noise and the error in it."""
    frame, qpsk = grid(pilot_symbols=[2], pilot_step=4), e2e.Constellation.qam(2)
    receiver = [e2e.LMMSEEstimator(frame, COVARIANCE), e2e.LMMSEEqualizer(), e2e.Demapper(qpsk)]
    y = gaussian(72)
    h, variance = wiener(frame.known_symbols.ravel(), y, 0.05)
    z = (-(8**0.5) * h.conj() * y / (0.05 + variance))[frame.data_places]
    np.testing.assert_allclose(e2e.Chain(receiver)(y, no=0.05), z.view(float), atol=5e-3)


def test_no_noise_gives_the_channel():
    frame = grid(pilot_symbols=[0, 1, 3, 4, 5])
    y, state = fading(frame, returns_state=True)(e2e.PilotInserter(frame)(gaussian(9, 12)))
    for no in (0.0, np.zeros((9, 72))):
        h, _ = e2e.LMMSEEstimator(frame, COVARIANCE).estimate(y, no)
        np.testing.assert_allclose(h, state["h"], atol=2e-3)


SILENT = grid(pilot_mask=STAGGERED.is_pilot * np.array([1, 0])[:, None, None])
MISTAKES = {
    "`LSEstimator` needs pilots": lambda: e2e.LSEstimator(grid()),
    "none for transmit antenna 1": lambda: e2e.LMMSEEstimator(SILENT, COVARIANCE),
    r"\[..., rx, 72\], with the antennas": lambda: e2e.LSEstimator(STAGGERED)(np.ones((72, 2)), 1),
    r"of \(73, 50\)": lambda: e2e.LMMSEEstimator(e2e.OFDMFrame(), COVARIANCE),
    "ChannelCovariance.of": lambda: e2e.LMMSEEstimator(STAGGERED, fading(STAGGERED)),
    "'linear', 'nearest'": lambda: e2e.LSEstimator(STAGGERED, "lin"),
    "needs the noise variance": lambda: e2e.LSEstimator(STAGGERED)(np.ones((2, 72))),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_named(message):
    with pytest.raises((ValueError, TypeError), match=message):
        MISTAKES[message]()
