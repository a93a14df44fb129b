import pytest
from scipy import stats

import e2ecomms as e2e


@pytest.mark.slow
@pytest.mark.parametrize(("symbols", "ebno_db"), [(162, 8.0), (216, 5.9)])
def test_the_shaped_models_undercut_their_targets(symbols, ebno_db):
    link, blocks = e2e.pretrained(f"shaped-{symbols}"), 15_000
    assert link.no(0.0) == pytest.approx(symbols / 648, rel=2e-3)
    assert link.receiver[2].iterations == 40
    rates = e2e.simulate(link, ebno_db, min_block_errors=None, max_blocks=blocks, seed=5)
    # A model at a block error rate of 1e-3 would have so few errors in one run of twenty.
    assert stats.binom.cdf(rates.block_errors[0], blocks, 1e-3) < 0.05
