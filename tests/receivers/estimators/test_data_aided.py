import dataclasses

import numpy as np
import pytest
import tensorflow as tf

import e2ecomms as e2e

QAM = e2e.Constellation.qam(4)


def grid(**pilots):
    return e2e.OFDMFrame.grid(6, 12, subcarrier_spacing=30e3, **pilots)


FRAME = grid(pilot_symbols=[1, 4], pilot_step=4, staggered=True)
SETTINGS = {"delay_spread": 5e-7, "max_doppler": 500, "domain": "frequency", "seed": 1}
COVARIANCE = e2e.ChannelCovariance.of(e2e.TDL("A", frame=FRAME, **SETTINGS))


def received(frame, points, no, examples=200, **antennas):
    """The bits, the grid that was sent, the one received, and the gains."""
    shape = examples, *frame.is_pilot.shape[:-2], frame.num_data * points.m
    bits = np.random.default_rng(1).integers(0, 2, shape)
    x = e2e.PilotInserter(frame)(e2e.Mapper(points)(bits))
    y, state = e2e.TDL("A", frame=frame, returns_state=True, **SETTINGS, **antennas)(x)
    return bits, x.numpy(), e2e.AWGN(seed=2)(y, no).numpy(), state["h"].numpy()


def test_with_no_iteration_and_no_prior_it_is_lmmse():
    y = received(FRAME, QAM, 0.1, 3)[2]
    _, found = e2e.DataAidedEstimator(FRAME, COVARIANCE, QAM, 0, tolerance=1e-8)(y, 0.1)
    _, expected = e2e.LMMSEEstimator(FRAME, COVARIANCE)(y, 0.1)
    for name in expected:
        np.testing.assert_allclose(found[name], expected[name], atol=1e-4)


@pytest.mark.parametrize("iterations", [0, 2])
def test_with_certain_priors_all_other_elements_are_pilots(iterations):
    bits, x, y, _ = received(FRAME, QAM, 0.1, 1)
    estimator = e2e.DataAidedEstimator(FRAME, COVARIANCE, QAM, iterations, tolerance=1e-8)
    h, variance = estimator.estimate(y, 0.1, prior=np.where(bits, np.inf, -np.inf))
    mask = np.arange(72) != 40
    known = dataclasses.replace(grid(pilot_mask=mask.reshape(6, 12)), pilot_values=x[0, mask])
    _, expected = e2e.LMMSEEstimator(known, COVARIANCE)(y, 0.1)
    assert complex(h[0, 40]) == pytest.approx(complex(expected["h"][0, 0]), abs=1e-3)
    assert float(variance[0, 40]) == pytest.approx(float(expected["h_variance"][0, 0]), rel=1e-2)


def median_error(estimator, y, no, h):
    return np.median(np.mean(np.abs(estimator.estimate(y, no)[0] - h) ** 2, -1))


@pytest.mark.parametrize("antennas", [{}, {"num_rx": 3}])
def test_reliable_data_brings_the_error_near_that_of_known_data(antennas):
    frame = dataclasses.replace(FRAME, pilot_mask=FRAME.is_pilot[None]) if antennas else FRAME
    bits, _, y, h = received(frame, QAM, 0.005, **antennas)
    estimator = e2e.DataAidedEstimator(frame, COVARIANCE, QAM)
    known = np.median(np.mean(estimator.estimate(y, 0.005, 60 * bits - 30)[1], -1))
    assert median_error(estimator, y, 0.005, h) < 1.3 * known
    assert median_error(e2e.LMMSEEstimator(frame, COVARIANCE), y, 0.005, h) > 5 * known


def test_points_with_a_mean_need_no_pilots():
    with pytest.raises(ValueError, match=r"mean is 0.*needs pilots"):
        e2e.DataAidedEstimator(grid(), COVARIANCE, QAM)
    shifted = e2e.Constellation(e2e.Constellation.qam(2).points.numpy() + 0.7)
    _, _, y, h = received(grid(), shifted, 0.01, 50)
    assert median_error(e2e.DataAidedEstimator(grid(), COVARIANCE, shifted), y, 0.01, h) < 0.002


def test_no_noise_and_no_signal_give_finite_results():
    y = received(FRAME, QAM, 0.0, 20)[2] * (np.arange(20) > 0)[:, None]
    _, side = e2e.DataAidedEstimator(FRAME, COVARIANCE, QAM)(y, 0.0)
    assert all(np.isfinite(value).all() for value in side.values())


def test_a_prior_as_long_as_the_grid_stays_whole():
    frame, qpsk = grid(pilot_symbols=[0, 2, 4]), e2e.Constellation.qam(2)
    steps = [e2e.DataAidedEstimator(frame, COVARIANCE, qpsk, 0), e2e.LMMSEEqualizer()]
    prior = np.arange(72.0)
    llr = e2e.Chain([*steps, e2e.Demapper(qpsk)])(np.zeros(72), no=1.0, prior=prior)
    np.testing.assert_allclose(llr, prior, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("num_rx", [None, 2])
def test_the_decoder_helps_inside_an_idd_receiver(num_rx):
    frame = grid(pilot_symbols=[2], pilot_step=6, num_tx=num_rx and 1)
    code = e2e.LDPCCode.nr(120, 4 * frame.num_data, bits_per_symbol=4)
    split = [e2e.SplitAntennas(1)] if num_rx else []
    transmitter = [e2e.LDPCEncoder(code), e2e.Mapper(QAM), *split, e2e.PilotInserter(frame)]
    channel = [
        e2e.TDL("A", frame=frame, normalize=True, num_rx=num_rx, **SETTINGS),
        e2e.AWGN(seed=1),
    ]
    detector = [e2e.MIMODetector(QAM)] if num_rx else [e2e.LMMSEEqualizer(), e2e.Demapper(QAM)]
    bits, errors = np.random.default_rng(1).integers(0, 2, (300, 120)), []
    for estimator in (
        e2e.LMMSEEstimator(frame, COVARIANCE),
        e2e.DataAidedEstimator(frame, COVARIANCE, QAM, 0),
    ):
        demapper = e2e.Chain([estimator, *detector])
        receiver = e2e.IDDReceiver(demapper, e2e.BPDecoder(code), 5, 4)
        link = e2e.Link(transmitter, channel, receiver, num_bits=120)
        errors.append(np.any((link(bits, ebno_db=4.0 if num_rx else 7.0) > 0) != bits, 1).sum())
    assert errors[1] < errors[0] - 2 * errors[0] ** 0.5


def test_several_transmit_antennas_are_refused():
    with pytest.raises(ValueError, match="one transmit antenna"):
        e2e.DataAidedEstimator(grid(pilot_symbols=[1], num_tx=2), COVARIANCE, QAM)


@pytest.mark.slow
def test_the_estimate_and_its_gradient_for_pilots_and_points_hold_under_xla():
    points = e2e.Constellation.qam(2, trainable=True, dtype="float64")
    pilots = e2e.PilotInserter(FRAME, trainable_pilots=True, dtype="float64")
    estimator = e2e.DataAidedEstimator(FRAME, COVARIANCE, points, 1, pilots=pilots)
    y = tf.constant(received(FRAME, points, 0.1, 2)[2], tf.complex128)

    def loss_and_gradients(y):
        with tf.GradientTape() as tape:
            _, side = estimator(y, 0.1)
            loss = tf.reduce_sum(tf.math.real(side["h"]) + side["no"])
        return loss, tape.gradient(loss, estimator.trainable_weights)

    loss, gradients = tf.function(loss_and_gradients, jit_compile=True)(y)
    assert len(gradients) == 2
    for weight, gradient in zip(estimator.trainable_weights, gradients, strict=True):
        step = 1e-7 * np.random.default_rng(1).normal(size=weight.shape)
        weight.assign_add(step)
        change = float(loss_and_gradients(y)[0] - loss)
        weight.assign_sub(step)
        assert change == pytest.approx(np.sum(tf.convert_to_tensor(gradient) * step), rel=1e-3)
