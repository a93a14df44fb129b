import numpy as np
import pytest
from scipy import integrate, stats

import e2ecomms as e2e


def test_rates_accumulate_over_batches_of_different_sizes():
    ber, bler = e2e.BitErrorRate(), e2e.BlockErrorRate()
    for metric in (ber, bler):
        metric.update_state([[1, 1]], [[-1.0, -1.0]])
        metric.update_state(np.ones((3, 2), bool), [[1.0, 0.0], [1.0, 1.0], [1.0, 1.0]])
    assert (float(ber.result()), float(bler.result())) == (3 / 8, 2 / 4)
    ber.reset_state()
    assert np.isnan(ber.result())


@pytest.mark.parametrize("metric", [e2e.BitErrorRate, e2e.BlockErrorRate])
def test_nan_is_never_a_correct_bit(metric):
    assert float(metric()([[0], [1]], [[np.nan], [np.nan]])) == 1


def test_sample_weights_count_per_example():
    assert (
        float(e2e.BitErrorRate()([[1, 1], [0, 0]], np.ones((2, 2)), sample_weight=[3, 1])) == 0.25
    )


def test_bmi_of_gaussian_llrs_matches_the_integral():
    mean, size = 3.0, 400_000
    rng = np.random.default_rng(1)
    bits = rng.integers(0, 2, (size // 4, 4))
    llr = (2 * bits - 1) * rng.normal(mean, np.sqrt(2 * mean), bits.shape)
    density = stats.norm(mean, np.sqrt(2 * mean)).pdf
    lost = integrate.quad(lambda x: density(x) * np.logaddexp(0, -x) / np.log(2), -30, 30)[0]
    # The loss of one bit has a standard deviation below 1.
    assert float(e2e.BMI(4)(bits, llr)) == pytest.approx(4 * (1 - lost), abs=4 * 5 / np.sqrt(size))


def test_shapes_that_would_broadcast_are_refused():
    with pytest.raises(ValueError, match="differ in shape"):
        e2e.BitErrorRate()(np.ones((3, 1)), np.ones((3, 3)))
