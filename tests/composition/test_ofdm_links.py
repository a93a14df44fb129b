"""OFDM on time samples against its model on the grid."""

import keras
import numpy as np
import pytest
from scipy import special

import e2ecomms as e2e

FRAME = e2e.OFDMFrame.grid(
    3, 32, pilot_symbols=[1], num_tx=2, prefix=6, first_prefix=9, subcarrier_spacing=30e3
)


def through(frame, x, **settings):
    """The received grid and the gains, on time samples."""
    channel = e2e.TDL(frame=frame, returns_state=True, seed=1, **settings)
    y, state = channel(e2e.OFDMModulator(frame)(x))
    return e2e.OFDMDemodulator(frame)(y).numpy(), state["h"].numpy()


def test_with_no_doppler_time_samples_give_what_the_grid_gives():
    x = np.exp(2j * np.pi * np.random.default_rng(1).random((4, 2, 96)))
    paths = {"profile": [[0, 0], [2, -3], [6, -5]], "delay_spread": 1 / FRAME.sample_rate}
    settings = {**paths, "max_doppler": 0, "num_tx": 2, "num_rx": 3}
    y, h = through(FRAME, x, **settings)
    np.testing.assert_allclose(y, np.sum(h * x[:, None], 2), atol=1e-4)
    on_grid = e2e.TDL(frame=FRAME, domain="frequency", seed=1, **settings)
    on_grid.seed_generator.state.assign_add([0, 1])  # On samples, the angles take a draw first.
    np.testing.assert_allclose(y, on_grid(x), atol=1e-4)


@pytest.mark.parametrize("share", [0.05, 0.2])
def test_doppler_adds_the_inter_carrier_interference_of_theory(share):
    frame = e2e.OFDMFrame.grid(3, 32, prefix=6, first_prefix=9, subcarrier_spacing=30e3)
    x = np.exp(2j * np.pi * np.random.default_rng(1).random((300, 96)))
    paths = {"profile": [[d, 0] for d in range(6)], "delay_spread": 1 / frame.sample_rate}
    y, h = through(frame, x, max_doppler=share * 30e3, **paths)
    lags = np.subtract.outer(np.arange(32), np.arange(32))
    expected = 1 - special.j0(2 * np.pi * share * lags / 32).mean()
    assert np.mean(np.abs(y - h * x) ** 2) == pytest.approx(expected, rel=4 / (300 * 6) ** 0.5)


@pytest.mark.slow
@pytest.mark.usefixtures("rough_energy")
def test_two_by_two_on_time_samples_with_trained_pilots_inside_idd_and_saved(tmp_path):
    pilots = {"pilot_symbols": [0, 3], "pilot_step": 4, "staggered": True, "num_tx": 2}
    frame = e2e.OFDMFrame.grid(4, 12, fft_size=16, prefix=8, subcarrier_spacing=30e3, **pilots)
    qpsk, code = e2e.Constellation.qam(2), e2e.LDPCCode.nr(60, 4 * frame.num_data)
    paths = {"delay_spread": 3e-7, "max_doppler": (0, 300), "offset": 4, "num_tx": 2, "num_rx": 2}
    channel = [e2e.TDL("A", frame=frame, seed=1, **paths), e2e.AWGN(seed=1)]
    inserter = e2e.PilotInserter(frame, trainable_pilots=True)
    inserter.coordinates.assign(np.random.default_rng(1).normal(size=(12, 2)))
    estimator = e2e.LMMSEEstimator(frame, e2e.ChannelCovariance.of(channel[0]), pilots=inserter)
    transmitter = [e2e.Mapper(qpsk), e2e.SplitAntennas(2), inserter, e2e.OFDMModulator(frame)]
    detector = [e2e.OFDMDemodulator(frame), estimator, e2e.MIMODetector(qpsk, "ml")]

    # LLRs that allow for the estimate's error predict their own error rate.
    bits = np.random.default_rng(1).integers(0, 2, (600, code.n))
    llr = e2e.Chain([*transmitter, *channel, *detector, e2e.MergeAntennas()])(bits, no=0.2).numpy()
    assert np.mean((llr > 0) != bits) == pytest.approx(special.expit(-abs(llr)).mean(), rel=0.1)

    receiver = e2e.IDDReceiver(detector, e2e.BPDecoder(code), 2, 5)
    link = e2e.Link([e2e.LDPCEncoder(code), *transmitter], channel, receiver, num_bits=60)
    link.save(tmp_path / "link.keras")
    loaded = keras.saving.load_model(tmp_path / "link.keras")
    y, side = link.send(bits[:4, :60], ebno_db=25.0)
    np.testing.assert_array_equal(loaded.receiver(y, no=side["no"]) > 0, bits[:4, :60])
    assert loaded.receiver[0].demapper[1].pilots is loaded.transmitter[3]
