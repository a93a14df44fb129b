import itertools
import math

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import e2ecomms as e2e
from e2ecomms.core.bits import label_bits

few = settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=12)


def all_words(n, levels):
    """In lexicographic order."""
    return np.array(list(itertools.product(range(1, 2 * levels, 2), repeat=n)))


def messages(k, count=20):
    """Random ones, and the ends of the range and of its halves, where carries run far."""
    edges = np.array([np.zeros(k), np.ones(k), np.arange(k) == 0, np.arange(k) > 0])
    return np.vstack([edges, np.random.default_rng(k).integers(0, 2, (count, k))])


def assert_inverts_exactly_what_it_sends(matcher, sent):
    words = all_words(matcher.n, matcher.levels)
    index = {tuple(word): bits for word, bits in zip(sent, label_bits(matcher.k), strict=True)}
    expected = [40 * index.get(tuple(word), np.full(matcher.k, 0.5)) - 20 for word in words]
    np.testing.assert_array_equal(e2e.Dematcher(matcher)(words), expected)


@few
@given(n=st.integers(1, 5), levels=st.integers(2, 5), share=st.floats(0, 1))
def test_a_short_sphere_equals_brute_force(instruction_set, n, levels, share):
    k = max(1, int(share * n * math.log2(levels) + 1e-9))
    shaper, words = e2e.SphereShaper(k, n, levels), all_words(n, levels)
    energies = (words**2).sum(1)
    assert shaper.max_energy == np.sort(energies)[2**k - 1]
    sent = words[energies <= shaper.max_energy][: 2**k]
    np.testing.assert_array_equal(shaper(label_bits(k)), sent)
    frequencies = np.bincount(sent.ravel() // 2, minlength=levels) / sent.size
    np.testing.assert_allclose(shaper.probabilities, frequencies, atol=1e-12)
    assert_inverts_exactly_what_it_sends(shaper, sent)


@pytest.mark.parametrize("counts", [(1, 1), (3, 2, 1), (2, 0, 3), (1, 2, 1, 2), (5, 4)])
def test_a_short_composition_equals_brute_force(instruction_set, counts):
    matcher, words = e2e.ConstantCompositionMatcher(counts), all_words(sum(counts), len(counts))
    orders = [tuple(w) for w in words if tuple(np.bincount(w // 2, None, len(counts))) == counts]
    assert matcher.k == int(math.log2(len(orders)))
    sent = matcher(label_bits(matcher.k)).numpy()
    assert np.all(np.diff([orders.index(tuple(word)) for word in sent]) > 0)
    assert_inverts_exactly_what_it_sends(matcher, sent)


@few
@given(n=st.integers(20, 300), levels=st.integers(2, 8), share=st.floats(0.02, 1))
def test_a_long_sphere_inverts_and_keeps_its_bound(instruction_set, n, levels, share):
    k = max(1, int(share * n * math.log2(levels)))
    shaper, bits = e2e.SphereShaper(k, n, levels), messages(k)
    words = shaper(bits).numpy()
    assert (words**2).sum(1).max() <= shaper.max_energy
    np.testing.assert_array_equal(shaper.inverse(words), bits)


@few
@given(counts=st.lists(st.integers(0, 3000), min_size=1, max_size=15))
def test_a_long_composition_inverts_and_wastes_no_bit(instruction_set, counts):
    counts = [7, *counts[:-1], counts[-1] + 1]
    matcher = e2e.ConstantCompositionMatcher(counts)
    orders = math.prod(math.comb(sum(counts[: i + 1]), c) for i, c in enumerate(counts))
    assert math.log2(orders) - 1.001 < matcher.k <= math.log2(orders)
    words = matcher(bits := messages(matcher.k, 4)).numpy()
    assert all(np.bincount(word).tolist() == counts for word in words.astype(int) // 2)
    np.testing.assert_array_equal(matcher.inverse(words), bits)


def test_rounding_leaves_the_sphere_that_exact_counting_gives():
    counts = [1] + [0] * 400  # Words by their cost, in Python's integers.
    for _ in range(324):
        counts = [sum(counts[e - c] for c in (0, 1, 3, 6) if c <= e) for e in range(401)]
    budget = next(e for e, total in enumerate(itertools.accumulate(counts)) if total >= 2**536)
    shaper = e2e.SphereShaper(536, 324, 4)
    assert shaper.max_energy == 324 + 8 * budget
    levels = shaper(messages(536, 1000)[4:]).numpy().astype(int).ravel() // 2
    np.testing.assert_allclose(np.bincount(levels) / levels.size, shaper.probabilities, atol=4e-3)


@pytest.mark.parametrize(("k", "n", "levels"), [(600, 300, 4), (700, 601, 32), (1, 200, 128)])
def test_a_full_cube_and_a_block_of_several_spheres_invert(k, n, levels):
    shaper, bits = e2e.SphereShaper(k, n, levels), messages(k)
    np.testing.assert_array_equal(shaper.inverse(shaper(bits)), bits)


MATCHERS = {
    "sphere": lambda **kwargs: e2e.SphereShaper(150, 100, 4, **kwargs),
    "composition": lambda **kwargs: e2e.ConstantCompositionMatcher([50, 30, 0, 20], **kwargs),
}


def damaged(words):
    """Swaps, which often give another word that is sent, and then entries that are no amplitude."""
    words = words.copy()
    words[:, [40, 90]] = words[:, [90, 40]]
    words[:6, 50] = [np.nan, np.inf, -1, 2, 9, 3.5]
    words[6] = 7
    return words


@pytest.mark.parametrize("kind", MATCHERS)
def test_a_word_outside_the_range_is_erased_and_no_other(instruction_set, kind):
    matcher = MATCHERS[kind]()
    words = damaged(matcher(messages(matcher.k, 200)).numpy())
    llr = e2e.Dematcher(matcher)(words).numpy()
    assert not llr[:7].any()
    known = llr.any(1)
    assert known.sum() > 100
    np.testing.assert_array_equal(matcher(llr[known] > 0), words[known])


@pytest.mark.slow
@pytest.mark.parametrize("kind", MATCHERS)
def test_the_definition_equals_the_kernel(kind):
    kernel, definition = MATCHERS[kind](), MATCHERS[kind](native=False)
    bits = messages(kernel.k, 100)
    np.testing.assert_array_equal(definition(bits), words := kernel(bits).numpy())
    words = damaged(words)
    np.testing.assert_array_equal(*(e2e.Dematcher(one)(words) for one in (definition, kernel)))


def test_a_composition_for_k_bits_is_sharpened_until_they_just_fit():
    law = np.exp(-0.02 * np.array([1, 9, 25, 49]))
    matcher = e2e.ConstantCompositionMatcher.from_probabilities(law, 1000, 1500)
    assert 1500 <= e2e.ConstantCompositionMatcher(matcher.counts).k < 1505
    slopes = np.diff(np.log(matcher.probabilities)) / [8, 16, 24]
    np.testing.assert_allclose(slopes, slopes[0], rtol=0.05)


@pytest.mark.parametrize(
    ("call", "text"),
    [
        (lambda: e2e.SphereShaper(9, 4, 4), r"at most n log2\(levels\) = 8 .* got 9"),
        (lambda: e2e.SphereShaper(2, 4, 1), "`levels` must be at least 2"),
        (lambda: e2e.SphereShaper(2, 4, 2)([0, 1, 1]), "must have 2 entries"),
        (lambda: e2e.SphereShaper(2, 4, 2)([0, 2]), "only 0 and 1"),
        (lambda: e2e.SphereShaper(2, 4, 2).inverse([1, 1]), "must have 4 entries"),
        (lambda: e2e.ConstantCompositionMatcher([2, 2], 3), "at most 2 bits"),
        (lambda: e2e.ConstantCompositionMatcher([4, 0]), "at most 0 bits"),
        (lambda: e2e.ConstantCompositionMatcher([0.7, 0.3]), "`counts` must be an integer"),
        (lambda: e2e.PASEncoder(e2e.SphereShaper(2, 4, 3)), "power of two of levels"),
        (lambda: e2e.PASEncoder(e2e.SphereShaper(2, 4, 2), 0, [1, 1]), "each of 0 to 1 once"),
    ],
)
def test_bad_input_is_named(call, text):
    with pytest.raises(ValueError, match=text):
        call()
