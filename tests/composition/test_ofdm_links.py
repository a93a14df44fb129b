"""OFDM on time samples against its model on the grid."""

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
