import keras
import numpy as np
import pytest
import tensorflow as tf

import e2ecomms as e2e
from e2ecomms.receivers.correlated.calibration import Calibration
from e2ecomms.receivers.correlated.whiteness import is_white

CODE = e2e.LDPCCode.wimax(576, "3/4A")


def smoother(taps=(0.4, 0.1, 0.4)):
    network = e2e.CNNDenoiser([3], [1])
    network.filters[0].assign(np.reshape(taps, (3, 1, 1)))
    return network


def received(no, blocks=12):
    """The all-zero word in correlated noise."""
    return e2e.CorrelatedNoise(0.8, seed=1)(tf.ones([blocks, CODE.n]), no).numpy()


@pytest.mark.parametrize("iterations", [3, [1, 4, 2]])
def test_it_is_the_papers_loop_with_a_network_and_a_power_for_each_round(iterations):
    networks, no, y = [smoother(), smoother((0.3, 0.3, 0.3))], 1.2, received(1.2)
    decoder = e2e.BPCNNDecoder(CODE, networks, iterations, 2, early_stop=False, returns="codeword")
    decoder.calibrate([(np.ones_like(y), y, no)])
    first, *later = (
        e2e.BPDecoder(CODE, count, early_stop=False, returns="codeword")
        for count in np.broadcast_to(iterations, 3)
    )
    llr = first(-4 * y / no)
    for network, bp in zip(networks, later, strict=True):
        v = y - network(y - np.where(llr > 0, -1, 1)).numpy()
        llr = bp(-2 * v / np.mean((v - 1) ** 2))
    np.testing.assert_allclose(decoder(y, no), llr, rtol=1e-3, atol=1e-2)


def test_decoded_words_skip_the_network_and_no_word_depends_on_its_batch():
    no = np.array([0.1, 1.0, 0.1, 3.0])
    y = received(no, 4)
    decoder = e2e.BPCNNDecoder(CODE, smoother(), 5, rounds=3)
    llr, rounds = decoder.trace(y, no)
    assert rounds[0][0].numpy().tolist() == [1, 3]
    np.testing.assert_allclose(llr[::2], e2e.BPDecoder(CODE, 5)(-40 * y[::2]), rtol=1e-4)
    for row in range(4):
        np.testing.assert_allclose(decoder(y[row], no[row]), llr[row], rtol=1e-3, atol=1e-2)


def test_kept_messages_give_one_long_run_of_bp_in_white_noise_and_change_nothing_else():
    no, correlated = 0.7, received(0.7, 6)
    white = e2e.AWGN(seed=2)(tf.ones([6, CODE.n]), no).numpy()
    y = np.concatenate([white, correlated])
    keeping, restarting = (
        e2e.BPCNNDecoder(CODE, smoother(), [2, 3, 4], 2, keep_messages=keeps, early_stop=False)
        for keeps in (True, False)
    )
    keeping.calibrate([(np.ones_like(y), y, no)])  # The white words must not count.
    restarting.calibrate([(np.ones_like(correlated), correlated, no)])
    llr, rounds = keeping.trace(y, no)
    plain = e2e.BPDecoder(CODE, 9, early_stop=False)(-4 * white / no)
    np.testing.assert_allclose(llr, [*plain, *restarting(correlated, no)], rtol=1e-3, atol=1e-2)
    assert [wanted.numpy().tolist() for *_, wanted in rounds] == [[False] * 6 + [True] * 6] * 2


def test_wrong_decisions_do_not_make_correlated_noise_pass_for_white():
    x = 1 - 2.0 * np.random.default_rng(0).integers(0, 2, (4000, CODE.n))
    y = e2e.CorrelatedNoise(0.8, seed=1)(x, 1.6)
    y = y[is_white(y - tf.sign(y))]  # About one word in 500.
    wanted = e2e.BPCNNDecoder(CODE, smoother(), 1, keep_messages=True).trace(y, 1.6)[1][0][2]
    assert len(y) > 0
    assert np.all(wanted)


def test_the_whiteness_test_passes_white_noise_and_finds_correlation():
    for eta in (0.0, 0.5, -0.5):
        noise = e2e.CorrelatedNoise(eta, seed=1)(tf.zeros([300, 576]), 1.0)
        assert np.all(is_white(noise) == (eta == 0))
    assert np.all(is_white(tf.zeros([1, 576])))


def test_the_iterations_of_each_run_are_live_and_saved():
    decoder, y = e2e.BPCNNDecoder(CODE, smoother(), 5, keep_messages=True), received(1.2, 2)
    decoder.iterations = [1, 2]
    expected = e2e.BPCNNDecoder(CODE, smoother(), (1, 2))(y, 1.2)
    np.testing.assert_array_equal(decoder(y, 1.2), expected)
    copy = e2e.BPCNNDecoder.from_config(decoder.get_config())
    assert (copy.iterations, copy.keep_messages) == ((1, 2), True)


def test_gaussian_calibration_is_interpolated_in_db_and_scaled_beyond_its_ends():
    calibration = Calibration(empirical=False)
    calibration.measure([(1.0, np.full(9, 0.05**0.5)), (4.0, np.full(9, 0.8**0.5))])
    no = tf.constant([0.5, 1, 2, 4, 8, 1e12])
    power = -2 / calibration(tf.ones(6), no)
    np.testing.assert_allclose(power, [0.025, 0.05, 0.2, 0.8, 1.6, 2e11], rtol=1e-4)


def test_empirical_llrs_follow_the_residuals_law_and_keep_their_sign_in_the_tails():
    rng, calibration = np.random.default_rng(0), Calibration(empirical=True)
    calibration.measure([(no, rng.laplace(0, 0.4 * no**0.5, 1_000_000)) for no in (1.0, 2.0)])
    v = np.linspace(-1.5, 1.5, 41, dtype="float32")
    for no in (1.0, 1.4, 2.0):
        expected = (np.abs(v - 1) - np.abs(v + 1)) / (0.4 * no**0.5)
        np.testing.assert_allclose(calibration(v, tf.constant(no)), expected, atol=0.4)
    assert np.all(calibration(tf.linspace(1.0, 100.0, 999), tf.constant(1.0)) < -3)
    calibration.measure([(1.0, np.zeros(50))])
    assert -np.inf < calibration(tf.constant(1.0), tf.constant(1.0)) < -3


@pytest.mark.parametrize(
    "make",
    [
        lambda: keras.Sequential([keras.layers.Conv1D(1, 3, padding="same")]),
        lambda: keras.Sequential([keras.Input([None, 1]), keras.layers.Dense(1)]),
        lambda: keras.Sequential([keras.layers.Dense(2), keras.layers.Dense(CODE.n)]),
    ],
    ids=["convolution", "declared", "dense"],
)
def test_a_users_model_serves_separate_rounds_and_is_saved_with_the_calibration(make, tmp_path):
    decoder = e2e.BPCNNDecoder(CODE, make(), 2, 2, shared=False, residual="empirical", no=1.0)
    assert len(decoder.trainable_weights) == 2 * len(decoder.denoiser[0].weights) > 0
    y = received(1.0)
    decoder.calibrate([(np.ones_like(y), y, 1.0)])
    keras.Sequential([keras.Input([CODE.n]), decoder]).save(tmp_path / "decoder.keras")
    np.testing.assert_allclose(keras.saving.load_model(tmp_path / "decoder.keras")(y), decoder(y))


def test_no_noise_gives_finite_llrs():
    y = np.sign(received(2.0))
    for residual in ("gaussian", "empirical"):
        assert np.isfinite(e2e.BPCNNDecoder(CODE, "small", 2, residual=residual)(y, 0.0)).all()


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda: e2e.BPCNNDecoder(CODE, "huge"), "`denoiser` must be one of 'large', 'small'"),
        (lambda: e2e.BPCNNDecoder(CODE, [smoother()], rounds=2), "each of the 2 `rounds`, got 1"),
        (lambda: e2e.BPCNNDecoder(CODE, "small", [5, 5], 2), "= 3 runs of BP, got 2"),
        (lambda: e2e.BPCNNDecoder(CODE, "small", [5, 0]), "`iterations` must be"),
        (lambda: e2e.BPCNNDecoder(CODE, keras.layers.Dense(3)), "`denoiser` must return the shape"),
        (lambda: e2e.BPCNNDecoder(CODE, "small")(np.ones(575), 1.0), "`y` must have 576 entries"),
        (lambda: e2e.BPCNNDecoder(CODE, "small").calibrate([]), "at least 1 and at most 16"),
    ],
)
def test_bad_input_is_named(act, message):
    with pytest.raises(ValueError, match=message):
        act()
