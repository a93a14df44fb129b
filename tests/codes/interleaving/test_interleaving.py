import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import e2ecomms as e2e


@given(st.integers(1, 40), st.integers(0, 1000))
def test_the_inverses_undo_interleaver_and_scrambler(n, seed):
    bits = np.random.default_rng(seed).integers(0, 2, (2, n))
    shuffle, scrambler = e2e.Interleaver.random(n, seed), e2e.Scrambler.random(n, seed)
    sent = scrambler(shuffle(bits))
    np.testing.assert_array_equal(sent, bits[:, shuffle.permutation] ^ scrambler.sequence)
    llr = e2e.Deinterleaver(shuffle)(e2e.Descrambler(scrambler)(2 * sent - 1))
    np.testing.assert_array_equal(llr, 2 * bits - 1)


def test_the_kernel_equals_the_definition(instruction_set):
    x = np.random.default_rng(1).normal(size=(2, 3, 37)).astype(np.float32)
    kernel, definition = (e2e.Interleaver.random(37, 1, native=n)(x) for n in (True, False))
    np.testing.assert_array_equal(kernel, definition)


def test_a_seed_gives_the_same_permutation_in_every_release():
    assert e2e.Interleaver.random(100, seed=0).permutation[:5].tolist() == [26, 86, 2, 55, 75]


@pytest.mark.parametrize(
    ("call", "text"),
    [
        (lambda: e2e.Interleaver([1, 2, 3]), "0 to 2 once, but 0 is missing"),
        (lambda: e2e.Interleaver(8), "Interleaver.random"),
        (lambda: e2e.Interleaver([1, 0])(np.ones((2, 3))), "must have 2 entries, got 3"),
        (lambda: e2e.Scrambler([1, -1]), "list of 0 and 1"),
        (lambda: e2e.Scrambler([1, 0])([1, -1]), "only 0 and 1, got -1"),
    ],
)
def test_bad_input_is_named(call, text):
    with pytest.raises(ValueError, match=text):
        call()
