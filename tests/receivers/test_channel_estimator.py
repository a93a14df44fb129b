"""`ChannelEstimator` on frames with a pilot mask."""

import numpy as np
import pytest

import e2ecomms as e2e


def grid(**pilots):
    return e2e.OFDMFrame.grid(6, 48, fft_size=64, prefix=4, **pilots)


FRAMES = {
    "one symbol": grid(pilot_symbols=[2]),
    "staggered": grid(pilot_symbols=[0, 3, 5], pilot_step=4, staggered=True, pilot_energy=2),
    "two antennas": grid(pilot_symbols=[0, 5], pilot_step=3, num_tx=2),
    "diagonals": grid(pilot_mask=np.arange(48) % 12 == 2 * np.arange(6)[:, None]),
    "a pilot here and there": grid(pilot_mask=np.arange(48) // 8 == np.arange(6)[:, None]),
}


@pytest.mark.parametrize("name", FRAMES)
def test_the_estimated_noise_is_the_error_that_the_demapper_meets(name):
    frame, rng = FRAMES[name], np.random.default_rng(1)
    x = np.exp(2j * np.pi * rng.random((400, *frame.is_pilot.shape[:-2], frame.num_data)))
    taps = rng.normal(size=(50, *[2, 2] * bool(frame.num_tx), 4, 2)) @ [1, 1j] / 8**0.5
    y = e2e.Multipath(taps, frame=frame, domain="frequency", seed=1)(e2e.PilotInserter(frame)(x))
    turns = name in ("staggered", "two antennas")  # Each symbol's pilots show the common phase.
    y = e2e.AWGN(seed=2)(y * np.exp(0.3j * turns * (np.arange(288) // 48)), 0.02)
    data, side = e2e.ChannelEstimator(frame)(y)
    expected = np.sum(side["h"] * x[:, None], -2) if frame.num_tx else side["h"] * x
    error = np.mean(np.abs(data - expected) ** 2)
    assert np.mean(side["no"]) == pytest.approx(error, rel=0.1)
    assert error < 0.02 * 2.2


def test_too_few_pilots_are_named():
    with pytest.raises(ValueError, match="needs pilots"):
        e2e.ChannelEstimator(grid())
    sparse = grid(pilot_symbols=[0, 5], pilot_step=12)
    with pytest.raises(ValueError, match="8 pilots on 4 subcarriers"):
        e2e.ChannelEstimator(sparse)(np.ones(288))
    sent = e2e.PilotInserter(sparse)(np.ones(280))
    _, side = e2e.ChannelEstimator(sparse, max_delay=0)(sent)
    assert np.mean(np.abs(side["h"] - 1) ** 2) < 0.01
