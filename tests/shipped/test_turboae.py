from pathlib import Path

import numpy as np
import pytest
from scipy.special import erfc

import e2ecomms as e2e

DATA = Path(__file__).parents[2] / "docs" / "data"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "ber", "blocks"),
    [("trellis", 2.6e-3, 8192), ("continuous", 4.1e-3, 1536), ("binary", 3.6e-3, 1536)],
)
def test_each_meets_its_target(name, ber, blocks):
    model = e2e.pretrained(f"turboae-{name}")
    # With this many blocks, each model's rate is about three standard errors below its target.
    limits = {"min_block_errors": None, "max_blocks": blocks, "batch_size": 128}
    rates = e2e.simulate(model, 1.76, **limits, seed=5)
    assert rates.ber[0] < ber
    assert rates.bler[0] < 0.13  # The authors' models lose 8 to 10 % of the blocks.


def genie_bound(encoder, ebno_db):
    """The bit error rate of a decoder that is told all other bits. No decoder has less."""
    bits = np.random.default_rng(0).integers(0, 2, (20, 1, 100))
    distances = np.sum(np.square(encoder(bits ^ np.eye(100, dtype=int)) - encoder(bits)), -1)
    return np.mean(erfc(np.sqrt(distances * 10 ** (ebno_db / 10) / 12))) / 2


@pytest.mark.slow
@pytest.mark.parametrize("name", ["turboae-paper", "turboae-paper-binary"])
def test_the_models_from_a_random_start_have_convolutions_and_meet_the_target(name):
    model = e2e.pretrained(name)
    assert (model.encoder.block, model.decoder.block) == ("cnn", "cnn")
    published = e2e.ErrorRates.load(DATA / f"{name}.json")
    point = list(published.ebno_db).index(2.76)
    low, high = published.ber_interval[point]
    assert genie_bound(model.encoder, 2.76) < low < high < 4e-4
    rates = e2e.simulate(model, 2.76, min_block_errors=None, max_blocks=3072, seed=5)
    expected = 3072 * published.bler[point]
    assert rates.block_errors[0] == pytest.approx(expected, abs=3 * expected**0.5)
    # Four standard errors, since rare long bursts skew the bit errors of a short run.
    share = 3072 / published.blocks[point]
    deviation = (share * published.squared_bit_errors[point]) ** 0.5
    assert abs(rates.bit_errors[0] - share * published.bit_errors[point]) < 4 * deviation


@pytest.mark.slow
@pytest.mark.parametrize("name", ["turboae-binary", "turboae-paper-binary"])
def test_the_binary_models_send_only_signs(name):
    bits = np.random.default_rng(0).integers(0, 2, (20, 100))
    assert set(np.unique(e2e.pretrained(name).encoder(bits))) == {-1, 1}


@pytest.mark.slow
def test_the_model_for_heavy_tails_beats_the_authors_turbo_code():
    rates = e2e.simulate(
        e2e.pretrained("turboae-atn"),
        0.76,
        min_block_errors=None,
        max_blocks=256,
        batch_size=128,
        seed=5,
    )
    assert rates.ber[0] < 1.4e-2 / 5
