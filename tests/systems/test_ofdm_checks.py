import re

import numpy as np
import pytest

import e2ecomms as e2e
from e2ecomms.systems.link_checks import slips as link_slips
from e2ecomms.systems.ofdm_checks import ofdm_slips

FRAME = e2e.OFDMFrame.grid(
    4, 32, pilot_symbols=[0], prefix=8, preamble_symbols=1, subcarrier_spacing=30e3
)


def echo(delay, gain=0.5):
    return e2e.Multipath([1, *[0] * (delay - 1), gain])


def slips(*between, **demodulator):
    steps = [e2e.OFDMModulator(FRAME), *between, e2e.OFDMDemodulator(FRAME, **demodulator)]
    return " ".join(ofdm_slips(steps))


def test_the_interference_in_the_message_is_the_one_that_the_grid_shows():
    assert "4 samples beyond the cyclic prefix of 8. That adds interference at -13 dB" in slips(
        echo(12)
    )
    x = np.exp(2j * np.pi * np.random.default_rng(1).random((400, 32)))
    y = e2e.Chain([e2e.OFDMModulator(FRAME), echo(12), e2e.OFDMDemodulator(FRAME)])(x.ravel())
    gains = y.numpy().reshape(x.shape) / x
    assert 10 * np.log10(gains.var(0).mean() / 1.25) == pytest.approx(-13.3, abs=0.3)


def test_only_echoes_that_matter_and_are_not_meant_are_told():
    def tdl(spread):
        return e2e.TDL("C", delay_spread=spread, max_doppler=0, frame=FRAME)

    assert slips(echo(8)) == slips(echo(9, 0.01)) == slips(tdl(3e-7)) == ""
    assert slips(echo(12), accepts_interference=True) == ""
    assert "2 samples beyond" in slips(echo(5), echo(5))
    assert "`TDL`" in slips(tdl((0, 3e-6)))
    late = e2e.Multipath([[1, 1], [1, 1]], delays=[[20, 21], [20, 24.5]])
    assert "16.5 samples" in slips(late)
    # A synchroniser takes the first 20 samples away, and has 3 of the prefix before that path.
    assert slips(late, e2e.Synchronizer(FRAME)) == ""
    assert "1 samples" in slips(echo(6), e2e.Synchronizer(FRAME))


@pytest.mark.parametrize(("second", "told"), [(5, []), (12, ["4 samples beyond"])])
def test_the_echoes_of_two_users_do_not_add_up(second, told):
    sender = [e2e.Mapper(e2e.Constellation.qam(2)), e2e.OFDMModulator(FRAME)]
    channel = [e2e.PerUser([echo(5), echo(second)]), e2e.MultipleAccessChannel([1, 1]), e2e.AWGN()]
    users = e2e.Transmitters([sender, sender], [64, 64])
    link = e2e.Link(users, channel, e2e.OFDMDemodulator(FRAME), num_bits=[64, 64])
    found = " ".join(link_slips(link, True, None))
    assert re.findall(r"\d+ samples beyond", found) == told


def test_a_channel_in_the_wrong_domain_is_told():
    on_grid, on_samples = (e2e.Multipath([1], frame=FRAME, domain=d) for d in ("frequency", "time"))
    assert "gets the time samples" in slips(on_grid)
    for source in (e2e.PilotInserter(FRAME), e2e.Mapper(e2e.Constellation.qam(2))):
        assert "gets a resource grid" in next(ofdm_slips([source, on_samples]))
    assert not list(ofdm_slips([e2e.PilotInserter(FRAME), on_grid]))
    assert not list(ofdm_slips([e2e.PilotInserter(FRAME), np.fft.ifft, on_samples]))


@pytest.mark.slow
def test_a_link_warns_of_a_receiver_that_expects_other_pilots():
    qpsk, trained = e2e.Constellation.qam(2), e2e.PilotInserter(FRAME, trainable_pilots=True)

    def run(inserter, estimator):
        receiver = [estimator, e2e.LMMSEEqualizer(), e2e.Demapper(qpsk)]
        link = e2e.Link([e2e.Mapper(qpsk), inserter], e2e.AWGN(), receiver, num_bits=192)
        link(np.zeros((1, 192)), ebno_db=9.0)

    with pytest.warns(e2e.LinkWarning, match="does not share them"):
        run(trained, e2e.LSEstimator(FRAME))
    other = e2e.LSEstimator(e2e.OFDMFrame.grid(4, 32, pilot_symbols=[1]))
    assert "other pilots" in next(ofdm_slips([e2e.PilotInserter(FRAME), other]))
    assert not list(ofdm_slips([trained, e2e.LSEstimator(FRAME, pilots=trained)]))
    assert not list(ofdm_slips([trained, e2e.GridToImage(FRAME)]))
