import json

import numpy as np
import pytest
from scipy import special

import e2ecomms as e2e

FRAME = e2e.OFDMFrame.grid(4, 6, fft_size=8, prefix=2, subcarrier_spacing=30e3)
Covariance = e2e.ChannelCovariance


@pytest.mark.parametrize("profile", ["C", "D"])
def test_a_models_covariance_is_what_its_gains_measure(profile):
    ranges = {"delay_spread": (1e-7, 3e-6), "max_doppler": (0, 4000)}
    channel = e2e.TDL(profile, frame=FRAME, domain="frequency", offset=0.5, seed=1, **ranges)
    model, found = Covariance.of(channel), Covariance.measured(channel(np.ones((8000, 24))), FRAME)
    np.testing.assert_allclose(found.time, model.time, atol=4 / 8000**0.5)
    np.testing.assert_allclose(found.frequency, model.frequency, atol=4 / 8000**0.5)
    np.testing.assert_allclose(model.frequency, channel.frequency_covariance(), atol=1e-10)


def test_multipath_stands_still_and_has_the_transform_of_its_profile():
    turn = np.exp(-2j * np.pi * np.subtract.outer(FRAME.frequencies, FRAME.frequencies) / 8)
    for channel in (e2e.Multipath(powers=[3, 1]), e2e.Multipath([[1.5**0.5, 0], [0, 0.5**0.5]])):
        covariance = Covariance.of(channel, FRAME)
        np.testing.assert_allclose(covariance.frequency, 0.75 + 0.25 * turn, atol=1e-12)
        np.testing.assert_allclose(covariance.time, np.ones((4, 4)))


def test_uniform_delays_give_a_sinc_and_jakes_a_bessel_function():
    covariance = Covariance.uniform(FRAME, delays=(0, 4e-6), max_doppler=3000)
    cycles = (FRAME.frequencies - FRAME.frequencies[0]) * 30e3 * 4e-6
    expected = np.sinc(cycles) * np.exp(-1j * np.pi * cycles)
    np.testing.assert_allclose(covariance.frequency[:, 0], expected, atol=1e-9)
    lags = np.arange(4) * 10 / 240e3
    np.testing.assert_allclose(covariance.time[0], special.j0(2 * np.pi * 3000 * lags), atol=1e-9)


def test_it_is_saved_exactly_and_its_rank_stops_at_the_number_of_paths():
    wide = e2e.OFDMFrame.grid(2, 200, subcarrier_spacing=30e3)
    paths = [[0, 0], [1, -3], [2.5, -6]]
    covariance = Covariance.of(e2e.TDL(paths, delay_spread=1e-6, max_doppler=9, frame=wide))
    assert covariance.frequency_root.shape == (200, 3)
    assert Covariance.from_config(json.loads(json.dumps(covariance.get_config()))) == covariance


MISTAKES = {
    "Hermitian": lambda: Covariance([[1, 1], [0, 1]], [[1]]),
    "ChannelCovariance.measured": lambda: Covariance.of(e2e.RayleighFading(), FRAME),
    "`frame` must be": lambda: Covariance.of(e2e.Multipath([1])),
    "seconds and hertz": lambda: Covariance.uniform(FRAME, delays=(0, 300), max_doppler=1),
    r"\[..., 24\]": lambda: Covariance.measured(np.ones((9, 4, 6)), FRAME),
    "finite": lambda: Covariance.measured(np.full(24, np.nan), FRAME),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_named(message):
    with pytest.raises((ValueError, TypeError), match=message):
        MISTAKES[message]()
