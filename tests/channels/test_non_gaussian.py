import numpy as np
import pytest
import tensorflow as tf
from scipy import stats

import e2ecomms as e2e

SIZE = 200_000


@pytest.mark.parametrize("nu", [2.5, 3, 5, 1e9])
def test_t_noise_follows_the_t_distribution_of_variance_no_over_two(nu):
    law = stats.t(nu, scale=np.sqrt((nu - 2) / nu * 1.5))
    assert law.var() == pytest.approx(1.5)
    real = e2e.StudentTNoise(nu, seed=1)(tf.zeros([SIZE]), 3.0).numpy()
    both = e2e.StudentTNoise(nu, seed=2)(tf.zeros([SIZE], tf.complex64), 3.0).numpy()
    for w in (real, both.real, both.imag):
        assert stats.kstest(w, law.cdf).pvalue > 1e-4
        assert np.sum(np.abs(w) > law.isf(200 / SIZE)) == pytest.approx(400, abs=5 * 20)
    assert abs(stats.spearmanr(np.abs(both.real), np.abs(both.imag))[0]) < 5 / SIZE**0.5


@pytest.mark.parametrize("dtype", [tf.float32, tf.complex64])
def test_markov_noise_has_the_mean_power_at_every_sample(dtype):
    w = e2e.MarkovNoise(seed=1)(tf.zeros([SIZE, 3], dtype), 1.0 if dtype.is_complex else 2.0)
    np.testing.assert_allclose(np.mean(np.abs(w) ** 2, 0), 1, atol=5 * (2.2 / SIZE) ** 0.5)


def test_markov_states_lie_two_db_apart():
    """With no switching, a block's power shows its state."""
    power = np.var(e2e.MarkovNoise(0, seed=1)(tf.zeros([400, 2000]), 2.0), 1)
    bad = power > 1
    assert bad.mean() == pytest.approx(0.5, abs=5 * 0.5 / 20)
    assert 10 * np.log10(power[bad].mean() / power[~bad].mean()) == pytest.approx(2, abs=0.07)


def test_markov_state_switches_four_times_in_five():
    bad = np.abs(e2e.MarkovNoise(offset_db=80, seed=1)(tf.zeros([SIZE]), 1.0)) > 1e-6
    assert np.mean(bad[1:] != bad[:-1]) == pytest.approx(0.8, abs=5 * 0.4 / SIZE**0.5)
    assert np.mean(bad[2:] != bad[:-2]) == pytest.approx(2 * 0.8 * 0.2, abs=0.01)


def test_bad_settings_are_named():
    with pytest.raises(ValueError, match=r"`nu` must be above 2.*got 2"):
        e2e.StudentTNoise(2)
    with pytest.raises(ValueError, match=r"`switch_prob`.*got 80"):
        e2e.MarkovNoise(80)
