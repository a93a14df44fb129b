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
    x = np.random.default_rng(1).normal(size=(7, 3, 37)).astype(np.float32)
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


def has_spread(order, spread):
    return all(np.all(np.abs(order[d:] - order[:-d]) > spread) for d in range(1, spread + 1))


@given(st.integers(4, 60), st.integers(0, 1000))
def test_an_s_random_interleaver_parts_all_neighbours(n, seed):
    assert has_spread(e2e.Interleaver.s_random(n, seed).permutation, int(0.6 * n**0.5))


@pytest.mark.slow
def test_swaps_reach_a_spread_that_restarts_do_not():
    order = e2e.Interleaver.s_random(1000, 1, spread=22, margin=50).permutation
    assert has_spread(order, 22)
    ends = order[[0, 1, 2, -3, -2, -1]]
    assert np.all((ends >= 50) & (ends < 950))


def test_s_random_gives_the_interleaver_of_the_shipped_turbo_autoencoders():
    order = e2e.Interleaver.s_random(100, 0, spread=6, margin=8).permutation
    assert order[:8].tolist() == [60, 18, 76, 52, 33, 95, 7, 63]


def test_a_spread_out_of_reach_is_refused():
    with pytest.raises(ValueError, match=r"9 positions with `spread=3`.*sqrt\(n / 2\) = 2\.1"):
        e2e.Interleaver.s_random(9, 0, spread=3)
