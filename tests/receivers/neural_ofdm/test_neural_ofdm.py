import keras
import numpy as np
import pytest
import tensorflow as tf
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import e2ecomms as e2e
from e2ecomms.receivers.neural_ofdm.basis import LearnedBasis

FRAME = e2e.OFDMFrame.grid(4, 6, pilot_symbols=[0, 3], pilot_step=3, subcarrier_spacing=30e3)
EMPTY = e2e.OFDMFrame.grid(4, 6, subcarrier_spacing=30e3)
QPSK = e2e.Constellation.qam(2)


def normal(rng, *shape):
    return rng.normal(0, 0.5**0.5, (*shape, 2)) @ np.array([1, 1j])


def shifted(m):
    return e2e.Constellation(e2e.Constellation.qam(m).points + 0.3, trainable=True)


def shaken(receiver):
    """With networks that do something, as after training."""
    rng = np.random.default_rng(0)
    for *_, last in receiver.networks:
        last.kernel.assign(rng.normal(0, 0.1, last.kernel.shape))
    return receiver


def fading(frame, **settings):
    usual = {"delay_spread": 300e-9, "max_doppler": 400, "domain": "frequency", "seed": 1}
    return e2e.TDL("C", frame=frame, **(usual | settings))


@settings(max_examples=8)
@given(st.integers(1, 3), st.integers(1, 3), st.integers(0, 100))
def test_newtons_step_solves_the_least_squares_problem_that_it_states(in_time, in_frequency, seed):
    rng = np.random.default_rng(seed)
    u, v = normal(rng, 3, in_time), normal(rng, 4, in_frequency)
    spread, start = rng.uniform(0.5, 1, (in_time, in_frequency)), normal(rng, in_time, in_frequency)
    score, improper = normal(rng, 2, 12)
    circular = np.abs(improper) + rng.uniform(0, 1, 12)
    found, variance = LearnedBasis(*map(tf.constant, (u, v, spread))).newton_step(
        tf.constant(start), *(tf.constant(x.reshape(3, 4)) for x in (score, circular, improper))
    )
    # The same with one dense matrix, from real coefficients to the channel.
    design = np.kron([1, 1j], np.kron(u, v) * spread.ravel())
    real = np.concatenate([start.real.ravel(), start.imag.ravel()])
    curvature = (design.T.conj() * circular + design.T * improper.conj()) @ design
    inverse = np.linalg.inv(np.eye(len(real)) + curvature.real)
    real += inverse @ ((score.conj() @ design).real - real)
    np.testing.assert_allclose(np.ravel(found), [1, 1j] @ real.reshape(2, -1), atol=1e-9)
    expected = np.diag(design @ inverse @ design.T.conj()).real / 2
    np.testing.assert_allclose(np.ravel(variance), expected, atol=1e-9)


def test_untrained_and_with_no_stage_it_is_the_lmmse_receiver():
    covariance, points = e2e.ChannelCovariance.of(fading(FRAME), FRAME), e2e.Constellation.qam(4)
    y, no = normal(np.random.default_rng(1), 5, 24), [0.1, 0.2, 0.3, 0.4, 0.5]
    classical = [e2e.LMMSEEstimator(FRAME, covariance), e2e.LMMSEEqualizer(), e2e.Demapper(points)]
    ours = e2e.NeuralOFDMReceiver(FRAME, points, covariance, rank=(4, 6), stages=0)
    # It adds 1e-4 to `no`.
    np.testing.assert_allclose(ours(y, no), e2e.Chain(classical)(y, no=no), rtol=5e-3, atol=5e-3)


@pytest.mark.parametrize("frame", [FRAME, EMPTY], ids=["pilots", "none"])
def test_neither_the_antennas_phases_nor_their_order_nor_the_batch_matter(frame):
    receiver = shaken(e2e.NeuralOFDMReceiver(frame, shifted(2), stages=1, num_rx=2))
    y, no = normal(np.random.default_rng(2), 3, 2, 24), np.array([[0.2, 0.5]] * 3)
    turned = (y * np.exp(1j * np.array([[1], [2.5]])))[:1, ::-1]
    np.testing.assert_allclose(receiver(turned, no[:1, ::-1]), receiver(y, no)[:1], atol=1e-3)


def test_with_certain_priors_the_data_serve_as_pilots():
    rng, covariance = np.random.default_rng(3), e2e.ChannelCovariance.of(fading(FRAME), FRAME)
    bits = rng.integers(0, 2, 2 * FRAME.num_data)
    x = e2e.PilotInserter(FRAME)(e2e.Mapper(QPSK)(bits)).numpy()
    y, no = x + 0.3 * normal(rng, 24), 0.09
    full = np.kron(covariance.time, covariance.frequency)
    smoother = full @ np.linalg.inv(full + no * np.eye(24))
    receiver = e2e.NeuralOFDMReceiver(FRAME, QPSK, covariance, rank=(4, 6), stages=0)
    h, variance = receiver.estimate(y, no, prior=60 * bits - 30)
    np.testing.assert_allclose(h, smoother @ (y / x), atol=1e-3)
    np.testing.assert_allclose(variance, no * np.diag(smoother).real, rtol=0.01)


def test_the_points_probabilities_act_as_a_prior():
    llr = np.array([1.0, -0.5])
    shaped = e2e.Constellation(QPSK.points, special.softmax([0, llr[1], llr[0], llr.sum()]))
    y = normal(np.random.default_rng(4), 24)
    np.testing.assert_allclose(
        e2e.NeuralOFDMReceiver(FRAME, shaped, stages=1)(y, 0.3),
        e2e.NeuralOFDMReceiver(FRAME, QPSK, stages=1)(y, 0.3, np.tile(llr, FRAME.num_data)),
        atol=1e-3,
    )


@pytest.mark.parametrize("no", [0.0, 1e-3, 1e3])
def test_silence_and_a_huge_signal_give_finite_llrs(no):
    y = normal(np.random.default_rng(5), 3, 24) * [[0], [1], [100]]
    assert np.isfinite(shaken(e2e.NeuralOFDMReceiver(EMPTY, shifted(4), stages=2))(y, no)).all()


@pytest.mark.parametrize(
    ("frame", "arguments", "message"),
    [
        (EMPTY, {}, "With no pilots, only the mean of the points"),
        (e2e.OFDMFrame.grid(2, 4, pilot_symbols=[0], num_tx=2), {}, "one transmit antenna, got 2"),
        (FRAME, {"rank": 3}, "`rank` must be a pair"),
        (FRAME, {"rank": (5, 1)}, "`rank` must be at least 1 and at most 4, got 5"),
        (FRAME, {"covariance": e2e.ChannelCovariance(np.eye(2), np.eye(2))}, "the frame's grid"),
        (e2e.OFDMFrame.grid(30, 30, pilot_symbols=[0]), {"rank": (30, 30)}, "at most 512"),
    ],
)
def test_bad_settings_are_named(frame, arguments, message):
    with pytest.raises(ValueError, match=message):
        e2e.NeuralOFDMReceiver(frame, QPSK, **arguments)


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (np.ones((5, 24)), "2 antennas before time"),
        (np.ones((2, 20)), "must have 24 entries"),
        (np.full((2, 24), np.nan), "`y` must be finite"),
    ],
)
def test_bad_input_is_named(y, message):
    with pytest.raises(ValueError, match=message):
        e2e.NeuralOFDMReceiver(FRAME, QPSK, num_rx=2)(y, 0.1)


@pytest.mark.slow
def test_two_antennas_come_near_maximum_ratio_combining_after_fit_and_loading(tmp_path):
    frame = e2e.OFDMFrame.grid(7, 24, pilot_symbols=[3], pilot_step=6, subcarrier_spacing=15e3)
    inserter = e2e.PilotInserter(frame, trainable_pilots=True)
    link = e2e.Link(
        [e2e.Mapper(QPSK), inserter, e2e.SplitAntennas(1)],
        [fading(frame, max_doppler=100, num_rx=2), e2e.AWGN(seed=2)],
        e2e.NeuralOFDMReceiver(frame, QPSK, stages=1, units=(4,), num_rx=2, pilots=inserter),
        num_bits=2 * frame.num_data,
        ebno_db=4.0,
    )
    first = link.get_weights()
    link.compile(keras.optimizers.Adam(0.03))
    link.fit(e2e.random_bits(16, link.num_bits, seed=3), steps_per_epoch=80, verbose=0)
    assert all(
        np.any(w != start) for w, start in zip(link.weights, first, strict=True) if w.trainable
    )
    link.save(tmp_path / "link.keras")
    loaded = keras.saving.load_model(tmp_path / "link.keras", compile=False)
    assert loaded.receiver[0].pilots is loaded.transmitter[1]

    def with_perfect_csi(loss_db):
        snr = 1 / (2 * link.no(4.0 - loss_db))  # Of a bit on one antenna.
        p = (1 - np.sqrt(snr / (1 + snr))) / 2
        return p**2 * (3 - 2 * p)

    rates = e2e.simulate(loaded, 4.0, max_blocks=3000, min_block_errors=None, seed=4)
    low, high = rates.ber_interval[0]
    assert with_perfect_csi(0) < high
    assert low < with_perfect_csi(1.0)
