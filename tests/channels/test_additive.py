import keras
import numpy as np
import pytest
import tensorflow as tf
from scipy import stats

import e2ecomms as e2e

SIZE = 100_000


def test_each_call_draws_new_circular_gaussian_noise(in_mode):
    channel = in_mode(e2e.AWGN(seed=1))
    first, second = (channel(tf.zeros([SIZE], tf.complex64), 0.3).numpy() / 0.3**0.5 for _ in "12")
    assert np.mean(np.abs(first) ** 2) == pytest.approx(1, abs=5 / SIZE**0.5)
    assert abs(np.mean(first**2)) < 5 / SIZE**0.5
    assert abs(np.mean(first * second.conj())) < 0.02
    assert stats.kstest(first.real * 2**0.5, "norm").pvalue > 1e-4


@pytest.mark.parametrize("dtype", [tf.float32, tf.complex64])
def test_the_kernel_draws_what_tensorflow_draws(instruction_set, dtype):
    ours, theirs = (e2e.AWGN(no=2, seed=7, native=native) for native in (True, False))
    for shape in [(), (0, 5), (1,), (7, 9), (64,), (3, 5, 13), (SIZE,)]:
        x = tf.zeros(shape, dtype)
        np.testing.assert_allclose(ours(x), theirs(x), rtol=0, atol=3e-6, strict=True)


@pytest.mark.parametrize("no", [0.3, [0.3, 2.0, 0.1]])
def test_the_kernel_adds_and_has_the_gradients_of_the_definition(instruction_set, no):
    rng, found = np.random.default_rng(0), []
    x, weights = tf.constant(rng.normal(size=(2, 3, 700, 2)) @ [1, 1j], tf.complex64)
    no = tf.constant(no)
    for native in (True, False):
        with tf.GradientTape() as tape:
            tape.watch([x, no])
            y = e2e.AWGN(seed=3, native=native)(x, no)
            loss = tf.reduce_mean(tf.abs(y - weights) ** 2)
        found.append([y, *tape.gradient(loss, [x, no])])
    for ours, theirs in zip(*found, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-5 * np.abs(theirs).max())


def test_the_draws_do_not_depend_on_the_threads(instruction_set, monkeypatch):
    found = []
    for threads in (1, 3):
        monkeypatch.setattr("e2ecomms.channels.additive.threads", lambda threads=threads: threads)
        found.append(e2e.AWGN(seed=1)(tf.zeros([100_001], tf.complex64), 1.0))
    np.testing.assert_array_equal(*found)


def test_a_real_signal_gets_half_the_variance():
    y = e2e.AWGN(no=3, seed=1)(np.zeros(SIZE))
    assert y.dtype == tf.float32
    assert np.var(y) == pytest.approx(1.5, rel=5 * (2 / SIZE) ** 0.5)


@pytest.mark.parametrize("kind", [list, np.array, tf.constant])
def test_no_lines_up_from_the_left_even_when_the_input_is_square(kind):
    y = e2e.AWGN()(tf.zeros([3, 3]), kind([0.0, 1.0, 0.0])).numpy()
    np.testing.assert_array_equal(y != 0, np.outer([0, 1, 0], np.ones(3)))


def test_the_global_seed_repeats_unseeded_noise():
    runs = []
    for _ in range(2):
        keras.utils.set_random_seed(3)
        runs.append([e2e.AWGN()(tf.zeros([8]), 1.0) for _ in range(2)])
    np.testing.assert_array_equal(*runs)
    assert not np.array_equal(*runs[0])


def test_replicas_draw_different_noise_on_each_call(strategy):
    with strategy.scope():
        channel = e2e.AWGN(no=1.0, seed=1)
    step = tf.function(lambda: strategy.run(lambda: channel(tf.zeros([8]))))
    draws = [x.numpy() for _ in range(2) for x in strategy.experimental_local_results(step())]
    assert len(np.unique(draws, axis=0)) == 4


@pytest.mark.parametrize(
    ("no", "error", "text"),
    [
        (None, ValueError, "needs the noise variance `no`"),
        (-3.0, ValueError, "converts from dB.*got -3.0"),
        (tf.constant(np.nan), ValueError, "finite noise variance.*got nan"),
        ([1.0, 2.0], ValueError, r"first axes of the input \(3, 2\), got shape \(2,\)"),
        ((0.1, 0.2), TypeError, "got the range"),
    ],
)
def test_a_bad_no_is_named(no, error, text):
    with pytest.raises(error, match=text):
        e2e.AWGN()(tf.zeros([3, 2]), no)


def test_a_graph_refuses_a_negative_no_when_it_runs():
    with pytest.raises(tf.errors.InvalidArgumentError, match=r"noise variance.*\[-3\]"):
        tf.function(e2e.AWGN())(tf.zeros([3]), tf.constant(-3.0))
