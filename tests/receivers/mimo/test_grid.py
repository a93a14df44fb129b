"""The detector on the OFDM grid, with perfect and with estimated CSI."""

import numpy as np
import pytest
import tensorflow as tf

import e2ecomms as e2e
from tests.receivers.mimo.test_detector import mrc_error_rate

pytestmark = pytest.mark.filterwarnings("error::e2ecomms.LinkWarning")
QPSK = e2e.Constellation.qam(2)


def parts(rows, subcarriers, pilot_symbols):
    pilots = {"pilot_symbols": pilot_symbols, "pilot_step": 4, "num_tx": 2}
    frame = e2e.OFDMFrame.grid(rows, subcarriers, **pilots, subcarrier_spacing=30e3)
    grid = {"frame": frame, "domain": "frequency", "num_tx": 2, "num_rx": 3}
    tdl = e2e.TDL("A", delay_spread=1e-6, max_doppler=1e3, **grid, seed=1)
    transmitter = [e2e.Mapper(QPSK), e2e.SplitAntennas(2), e2e.PilotInserter(frame)]
    return frame, transmitter, tdl, e2e.LMMSEEstimator(frame, e2e.ChannelCovariance.of(tdl))


@pytest.mark.parametrize("perfect", [True, False])
def test_zero_forcing_has_the_error_rate_of_theory_and_its_llrs_predict_it(perfect):
    (frame, transmitter, tdl, estimator), no, frames = parts(3, 8, [1]), 0.2, 3000
    tdl.returns_state = perfect
    receiver = [e2e.PilotRemover(frame) if perfect else estimator, e2e.MIMODetector(QPSK, "zf")]
    bits = np.random.default_rng(1).integers(0, 2, (frames, 4 * frame.num_data))
    chain = e2e.Chain([*transmitter, tdl, e2e.AWGN(seed=2), *receiver, e2e.MergeAntennas()])
    llr = chain(bits, no).numpy()
    # An LMMSE estimate is Gaussian, and its error is independent of it: more noise, less gain.
    error = estimator(np.ones((1, 3, 24)), no)[1]["h_variance"].numpy()[0, 0] * (not perfect)
    ebno = (1 - error) / (no + error.sum(0)) / 2
    expected = np.mean([mrc_error_rate(one, 2) for one in ebno.flat])
    for rates in ((llr > 0) != bits, tf.sigmoid(-np.abs(llr)).numpy()):
        assert abs(rates.mean() - expected) < 4 * rates.mean(1).std() / frames**0.5


@pytest.mark.slow
def test_an_estimator_and_the_detector_gain_in_a_loop_with_the_decoder():
    frame, transmitter, tdl, estimator = parts(6, 24, [1, 4])
    code = e2e.LDPCCode.nr(2 * frame.num_data, 4 * frame.num_data)
    steps, errors = [estimator, e2e.MIMODetector(QPSK)], []
    bits = np.random.default_rng(1).integers(0, 2, (300, code.k))
    y = e2e.Chain([e2e.LDPCEncoder(code), *transmitter, tdl, e2e.AWGN(seed=2)])(bits, 0.55)
    for detections in (1, 4):
        receiver = e2e.IDDReceiver(steps, e2e.BPDecoder(code), detections, 20 // detections)
        errors.append(np.any((receiver(y, 0.55).numpy() > 0) != bits, 1))
    mended, spoilt = np.sum(errors[0] > errors[1]), np.sum(errors[0] < errors[1])
    assert mended - spoilt > 3 * np.sqrt(mended + spoilt)
