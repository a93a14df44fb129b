"""The shipped model for two users."""

import json
from pathlib import Path

import numpy as np
import pytest

import e2ecomms as e2e

pytestmark = pytest.mark.slow
STORED = Path(__file__).parents[2] / "docs" / "data" / "broadcast-bmi.json"


@pytest.fixture(scope="module")
def link():
    return e2e.pretrained("broadcast-10db")


def test_its_bmis_are_the_published_ones_and_beat_time_sharing_and_superposed_qam(link):
    """By Monte Carlo through the layers, where the results page uses quadrature."""
    points, stored = link.transmitter[-1].constellation, json.loads(STORED.read_text("utf-8"))
    bits = np.random.default_rng(1).integers(0, 2, (100_000, 8)).astype("float32")
    y, side = link.channel(e2e.Mapper(points)(bits), 10**-1.5)
    demapper, prior = e2e.Demapper(points), (2 * bits - 1) * [100, 100, 0, 0, 0, 0, 0, 0]
    far = e2e.BMI(2)(bits[:, :2], demapper(y[:, 0], side["no"][:, 0])[:, :2])
    near = e2e.BMI(6)(bits[:, 2:], demapper(y[:, 1], side["no"][:, 1], prior=prior)[:, 2:])
    far, near = float(far), float(near)
    # A symbol's share of a BMI has a standard deviation under 2 bits.
    assert [far, near] == pytest.approx(stored["pairs"]["broadcast-10db"], abs=4 * 2 / 100_000**0.5)
    assert near > max(one["near"] for one in stored["qam"]) + 0.1
    assert near > np.interp(far, *e2e.broadcast_region([5, 15], "power control").T) + 0.6
    assert near < np.interp(far, *e2e.broadcast_region([5, 15]).T)


def test_its_codes_carry_their_rates_at_15_and_5_db(link):
    rates = e2e.simulate(link, esno_db=15.0, max_blocks=128, batch_size=32, seed=5)
    bits_per_symbol = np.array([1840, 6144]) / 2048
    np.testing.assert_allclose(
        rates.user_ebno_db[:, 0], [5, 15] - 10 * np.log10(bits_per_symbol), atol=0.02
    )
    assert np.all(rates.block_errors <= 6)  # A rate of 1e-2 gives more once in 3000 runs.
