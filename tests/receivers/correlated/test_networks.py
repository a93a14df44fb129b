import hypothesis
import hypothesis.strategies as st
import keras
import numpy as np
import pytest
import tensorflow as tf
from scipy import stats

import e2ecomms as e2e


def test_the_denoiser_is_the_papers_stack_of_convolutions():
    ours = e2e.CNNDenoiser.small()
    rng, layers = np.random.default_rng(0), keras.layers
    x = rng.normal(size=(3, 40, 1)).astype("float32")
    expected = x
    for filters, bias, relu in zip(ours.filters, ours.biases, ["relu", "relu", None], strict=True):
        bias.assign(rng.normal(size=bias.shape))
        layer = layers.Conv1D(bias.shape[0], filters.shape[0], padding="same", activation=relu)
        layer.build(expected.shape)
        layer.set_weights([filters.numpy(), bias.numpy()])
        expected = layer(expected)
    np.testing.assert_allclose(ours(x[..., 0]), expected[..., 0], atol=1e-5)


def test_the_normality_term_is_the_jarque_bera_statistic_of_each_block():
    residual = np.random.default_rng(0).exponential(size=(4, 576))
    expected = np.mean(residual**2) + 0.3 * 6 / 576 * stats.jarque_bera(residual, axis=1)[0].mean()
    loss = keras.losses.deserialize(keras.losses.serialize(e2e.NormalityLoss(0.3)))
    assert float(loss(residual + 1, np.ones_like(residual))) == pytest.approx(expected, rel=1e-4)


def test_a_perfect_estimate_has_a_finite_gradient():
    estimate = tf.Variable(tf.ones([2, 8]))
    with tf.GradientTape() as tape:
        loss = e2e.NormalityLoss()(tf.ones([2, 8]), estimate)
    assert np.isfinite(tape.gradient(loss, estimate)).all()


@hypothesis.given(st.integers(1, 20), st.integers(0, 99))
@hypothesis.settings(max_examples=10)
def test_the_demapper_is_extrinsic_odd_and_reversible_for_any_weights(n, seed):
    rng = np.random.default_rng(seed)
    demapper = e2e.ConvDemapper(3, 2, 4)
    demapper.set_weights([rng.normal(0, 0.4, np.shape(w)) for w in demapper.get_weights()])
    y, prior = rng.normal(size=(2, n))

    def extrinsic(y, prior):
        return demapper(y, 1.0, prior=prior).numpy() - prior

    plain = extrinsic(y, prior)
    moved = extrinsic(np.tile(y, (n, 1)), prior + 3 * np.eye(n)) - plain  # Row i moves prior i.
    np.testing.assert_allclose(np.diag(moved), 0, atol=1e-4)
    assert n == 1 or np.abs(np.diag(moved, 1)).max() > 1e-3
    np.testing.assert_allclose(extrinsic(-y, -prior), -plain, atol=1e-4)
    np.testing.assert_allclose(extrinsic(y[::-1], prior[::-1]), plain[::-1], atol=1e-4)


def test_bad_structures_are_named():
    with pytest.raises(ValueError, match=r"`maps` must .* end in 1, got \(4, 2\)"):
        e2e.CNNDenoiser((3, 3), (4, 2))
    with pytest.raises(TypeError, match="`kernels` must list"):
        e2e.CNNDenoiser(3)


def test_an_empty_batch_gives_an_empty_result():
    empty = tf.zeros([0, 9])
    assert e2e.CNNDenoiser.small()(empty).shape == e2e.ConvDemapper()(empty, 1.0).shape == (0, 9)
