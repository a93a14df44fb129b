import keras
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp

import e2ecomms as e2e
from e2ecomms.core.bits import label_bits

L = keras.layers


@given(st.integers(1, 5), st.integers(0, 99))
def test_pairs_have_the_layout_of_numpy_and_come_back(n, seed):
    reals = np.random.default_rng(seed).normal(size=(2, 2 * n)).astype(np.float32)
    x = e2e.RealToComplex()(reals)
    np.testing.assert_array_equal(x, reals.view(np.complex64))
    np.testing.assert_array_equal(e2e.ComplexToReal()(x), reals)


@given(st.integers(1, 6), st.integers(1, 3), st.integers(0, 99))
def test_llrs_are_the_marginals_of_the_messages_that_one_hot_numbers(k, messages, seed):
    rng, table = np.random.default_rng(seed), label_bits(k)
    np.testing.assert_array_equal(e2e.OneHot(k)(table), np.eye(2**k))
    logits = rng.normal(0, 20, (2, messages, 2**k, 1))
    expected = logsumexp(logits, -2, table) - logsumexp(logits, -2, 1 - table)
    llr = e2e.MessageLLRs(k)(logits.reshape(2, -1))
    np.testing.assert_allclose(llr, expected.reshape(2, -1), atol=1e-4)
    bits = rng.integers(0, 2, (2, messages * k))
    np.testing.assert_array_equal(e2e.MessageLLRs(k)(50 * e2e.OneHot(k)(bits)) > 0, bits)


def test_huge_logits_give_finite_llrs_of_the_right_sign():
    logits = [[-np.inf, 0, -np.inf, -np.inf], [0, -np.inf, np.inf, 0], [3e9, 1e9, 2e9, 0]]
    llr = e2e.MessageLLRs(2)(logits).numpy()
    assert np.isfinite(llr).all()
    np.testing.assert_array_equal(np.sign(llr), [[-1, 1], [1, -1], [-1, -1]])


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: e2e.RealToComplex()(np.ones(7)), "multiple of 2 entries, got 7"),
        (lambda: e2e.RealToComplex()([1j, 1j]), "`x` must be real"),
        (lambda: e2e.OneHot(256), "256 messages have k = 8"),
        (lambda: e2e.OneHot(2)([0, 3]), "only 0 and 1, got 3"),
        (lambda: e2e.MessageLLRs(4)(np.ones(4)), "multiple of 16 entries, got 4"),
        (lambda: e2e.MessageLLRs(2)(L.Dense(4, "softmax")(np.ones((1, 2)))), "Remove the softmax"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        call()
