import numpy as np
import pytest

import e2ecomms as e2e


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


@pytest.mark.slow
def test_the_model_from_a_random_start_has_convolutions_and_a_coding_gain():
    model = e2e.pretrained("turboae-paper")
    assert (model.encoder.block, model.decoder.block) == ("cnn", "cnn")
    rates = e2e.simulate(model, 2.76, min_block_errors=None, max_blocks=2048, seed=5)
    # The published rate. Its errors come in bursts, so these blocks give it to about 30 %.
    assert rates.ber[0] < 4.4e-4 * (1 + 3 * 0.3)


@pytest.mark.slow
def test_the_binary_model_sends_only_signs():
    bits = np.random.default_rng(0).integers(0, 2, (20, 100))
    assert set(np.unique(e2e.pretrained("turboae-binary").encoder(bits))) == {-1, 1}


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
