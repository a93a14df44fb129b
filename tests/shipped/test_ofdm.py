import numpy as np
import pytest

import e2ecomms as e2e


@pytest.mark.slow
@pytest.mark.parametrize(("name", "pilots"), [("ofdm-neural", 24), ("ofdm-pilotless", 0)])
def test_each_model_reaches_a_block_error_rate_of_a_tenth_at_5_db(name, pilots):
    link, frames = e2e.pretrained(name), 1000
    assert link.transmitter[-1].frame.num_pilots == pilots
    assert not link.channel[0].returns_state
    assert link.no(0.0) == pytest.approx(672 / 1152, rel=0.003)
    rates = e2e.simulate(link, 5.0, max_blocks=frames, min_block_errors=None, batch_size=50, seed=5)
    # Three standard errors are worth 0.15 dB.
    assert rates.bler[0] < 0.1 + 3 * np.sqrt(0.1 * 0.9 / frames)
