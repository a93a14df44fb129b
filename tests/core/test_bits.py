import itertools
import warnings

import keras
import numpy as np
import pytest
import tensorflow as tf

import e2ecomms as e2e


def first(dataset, count=1):
    return np.stack([bits for bits, _ in itertools.islice(dataset, count)])


def test_bits_are_fair_independent_and_their_own_target():
    bits, target = next(iter(e2e.random_bits(20_000, 11, seed=1)))
    np.testing.assert_array_equal(bits, target)
    signs = 1 - 2 * bits.numpy()
    assert np.abs(signs.mean(0)).max() < 5 / np.sqrt(20_000)
    assert np.abs(signs.T @ signs / 20_000 - np.eye(11)).max() < 5 / np.sqrt(20_000)


def test_each_batch_and_each_pass_is_new_but_a_seed_repeats_them():
    dataset = e2e.random_bits(4, 64, seed=0)
    batches = np.concatenate([first(dataset, 2), first(dataset, 2)])
    assert len(np.unique(batches, axis=0)) == 4
    np.testing.assert_array_equal(first(e2e.random_bits(4, 64, seed=0), 2), batches[:2])


def test_the_global_seed_repeats_unseeded_datasets():
    runs = []
    for _ in range(2):
        keras.utils.set_random_seed(5)
        runs.append([first(e2e.random_bits(4, 64)) for _ in range(2)])
    np.testing.assert_array_equal(*runs)
    assert not np.array_equal(*runs[0])


def test_fitting_a_plain_keras_model_gives_no_warning_about_shuffling():
    model = keras.Sequential([keras.Input([2]), keras.layers.Dense(2)])
    model.compile("sgd", "mse")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.fit(e2e.random_bits(4, 2), steps_per_epoch=1, verbose=0)
    assert not [warning for warning in caught if "shuffle" in str(warning.message)]


def test_ebno_to_no_keeps_the_kind_of_its_input():
    assert e2e.ebno_to_no(0, 2, 1 / 2) == 1
    np.testing.assert_allclose(e2e.ebno_to_no([0, 10], 4), [0.25, 0.025])
    np.testing.assert_allclose(tf.function(e2e.ebno_to_no)(tf.constant(10.0), 4), 0.025, 1e-6)


@pytest.mark.parametrize(
    ("call", "error", "text"),
    [
        (lambda: e2e.random_bits(0, 2), ValueError, "`batch_size` must be at least 1, got 0"),
        (lambda: e2e.random_bits(2, 2.5), ValueError, "`num_bits` must be an integer, got 2.5"),
        (lambda: e2e.ebno_to_no(3, 2, "1/2"), TypeError, "`code_rate` must be a number"),
        (lambda: e2e.ebno_to_no(3, 2, 2), ValueError, "`code_rate` must be at most 1, got 2"),
        (lambda: e2e.ebno_to_no(np.nan, 2), ValueError, "`ebno_db` must be finite"),
    ],
)
def test_bad_arguments_are_named(call, error, text):
    with pytest.raises(error, match=text):
        call()
