import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from e2ecomms.simulation.intervals import bit_interval, block_interval

NUM_BITS, RUNS = 648, 2000
BURSTS = {
    "single bits": lambda rng, shape: np.ones(shape, int),
    "geometric": lambda rng, shape: np.minimum(rng.geometric(1 / 20, shape), NUM_BITS),
    "log-normal": lambda rng, shape: rng.lognormal(2.5, 1, shape).clip(1, NUM_BITS).astype(int),
    "half the block": lambda rng, shape: rng.binomial(NUM_BITS, 0.5, shape),
    "one in ten long": lambda rng, shape: np.where(rng.random(shape) < 0.1, 60, 2),
}


def coverage(burst, blocks, bler):
    """The share of runs whose interval holds the true BER."""
    rng = np.random.default_rng(1)
    wrong = rng.binomial(blocks, bler, RUNS)
    errors = burst(rng, (RUNS, wrong.max())) * (np.arange(wrong.max()) < wrong[:, None])
    sums = errors.sum(1), (errors**2).sum(1)
    low, high = bit_interval(*sums, wrong, np.full(RUNS, blocks), NUM_BITS).T
    ber = bler * burst(rng, 10**5).mean() / NUM_BITS
    return np.mean((low <= ber) & (ber <= high))


@pytest.mark.parametrize("name", BURSTS)
def test_the_bit_interval_covers_the_true_rate(name):
    cases = [(10_000, expected / 10_000) for expected in (1, 3, 10, 30, 100)] + [(128, 1)]
    worst = min(coverage(BURSTS[name], blocks, bler) for blocks, bler in cases)
    assert worst > 0.95 - 3 * np.sqrt(0.95 * 0.05 / RUNS)


@given(st.integers(1, 10**7), st.floats(0, 1), st.integers(1, 2000))
def test_blocks_that_are_all_right_or_all_wrong_give_clopper_pearson(blocks, share, num_bits):
    wrong = round(share * blocks)
    expected = stats.binomtest(wrong, blocks).proportion_ci()
    wrong, blocks = np.array([wrong]), np.array([blocks])
    np.testing.assert_allclose(block_interval(wrong, blocks)[0], expected, rtol=1e-4, atol=1e-11)
    bits = bit_interval(wrong * num_bits, wrong * num_bits**2, wrong, blocks, num_bits)
    np.testing.assert_allclose(bits[0], expected, rtol=1e-4, atol=1e-11)


@given(st.lists(st.integers(0, 50), min_size=1, max_size=30))
def test_the_limits_lie_around_the_estimate(errors):
    errors = np.array([errors])
    sums = errors.sum(1), (errors**2).sum(1), (errors > 0).sum(1), np.array([errors.size])
    low, high = bit_interval(*sums, 50)[0]
    assert 0 <= low <= errors.mean() / 50 + 1e-12 <= high + 2e-12
    assert low < high <= 1


def test_independent_bits_get_nearly_the_binomial_interval():
    errors = np.random.default_rng(1).binomial(100, 0.01, (1, 10_000))
    sums = errors.sum(1), (errors**2).sum(1), (errors > 0).sum(1), np.array([10_000])
    binomial = stats.binomtest(errors.sum(), 10**6).proportion_ci()
    assert np.diff(bit_interval(*sums, 100)) == pytest.approx(np.diff(binomial)[0], rel=0.05)
