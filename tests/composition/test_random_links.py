"""Random links, changed in ways that must not change their LLRs."""

import tempfile
from pathlib import Path

import hypothesis
import keras
import numpy as np
import pytest
from hypothesis import strategies as st

import e2ecomms as e2e
from e2ecomms.core.seeds import seed_states
from tests.composition.parts import draw, fade

SYMBOLS = 6


@st.composite
def recipes(draw):
    """A function that gives the transmitter's, the channel's and the receiver's layers anew."""
    m = draw(st.sampled_from([1, 2, 4]))
    fadings = draw(st.lists(st.sampled_from([None, 1, 2]), max_size=2))
    has_floor, oversamples, is_neural, scrambles = (draw(st.booleans()) for _ in range(4))

    def make():
        keras.utils.set_random_seed(1)
        points = e2e.Constellation.psk(m, trainable=True)
        sending, receiving = [e2e.Mapper(points)], [e2e.LMMSEEqualizer()] * bool(fadings)
        receiving.append(e2e.NeuralDemapper(m, units=[3]) if is_neural else e2e.Demapper(points))
        if oversamples:
            sending, receiving = [*sending, e2e.Upsample(2)], [e2e.Downsample(2), *receiving]
        if scrambles:
            scrambler = e2e.Scrambler.random(m * SYMBOLS, seed=1)
            sending, receiving = [scrambler, *sending], [*receiving, e2e.Descrambler(scrambler)]
        channel = [e2e.Chain(e2e.AWGN(no=0.05, seed=1), ignores="no")] * has_floor
        channel += [fade(coherence, seed=2 + i) for i, coherence in enumerate(fadings)]
        return [sending, [*channel, e2e.AWGN(seed=4)], receiving]

    return make, m * SYMBOLS


def link_of(parts, num_bits):
    return e2e.Link(*parts, num_bits=num_bits, ebno_db=(3.0, 9.0), seed=5)


def llrs(link, batch):
    link.calibrate()
    for state in seed_states(link):
        state.assign([state.numpy()[0], 0])
    return link(draw(batch, link.num_bits)).numpy()


def lengths(parts, num_bits):
    """The length of the signal before each layer and at the end of each part."""
    x, side, found = draw(1, num_bits), {"no": 0.1}, []
    for part in parts:
        found.append([x.shape[-1]])
        for layer in part:
            x, side = e2e.Chain(layer).run(x, side)
            found[-1].append(x.shape[-1])
    return found


def with_permutation(data, parts, num_bits):
    """An interleaver, and its inverse behind it, or behind layers that treat all samples alike."""
    index = data.draw(st.integers(0, 2))
    part, sizes = parts[index], lengths(parts, num_bits)[index]
    first = last = data.draw(st.integers(0, len(part)))
    if last < len(part) and isinstance(part[last], e2e.LMMSEEqualizer):
        last += 1
    shuffle = e2e.Interleaver.random(sizes[first], seed=data.draw(st.integers(0, 9)))
    part[first:last] = [shuffle, *part[first:last], e2e.Deinterleaver(shuffle)]


def grouped(data, layers):
    if not layers or data.draw(st.integers(0, 3)) == 0:
        return layers
    first = data.draw(st.integers(0, len(layers) - 1))
    last = data.draw(st.integers(first + 1, len(layers)))
    inner = layers[first:last] if last - first == len(layers) else grouped(data, layers[first:last])
    kind = data.draw(st.sampled_from([keras.Sequential, e2e.Chain, list]))
    if kind is keras.Sequential:
        inner = [e2e.Chain(one) if isinstance(one, list) else one for one in inner]
    return [*layers[:first], kind(inner), *layers[last:]]


def saved_and_loaded(link):
    with tempfile.TemporaryDirectory() as folder:
        link.save(Path(folder, "link.keras"))
        return keras.saving.load_model(Path(folder, "link.keras"))


def cloned(link):
    weights, copy = link.get_weights(), keras.models.clone_model(link)
    copy.set_weights(weights)
    return copy


@pytest.mark.parametrize("examples", [4, pytest.param(20, marks=pytest.mark.slow)])
def test_equivalent_links_give_the_same_llrs(examples):
    @hypothesis.settings(max_examples=examples)
    @hypothesis.given(recipes(), st.data())
    def check(recipe, data):
        make, num_bits = recipe
        batch = data.draw(st.sampled_from([SYMBOLS, 2 * SYMBOLS, num_bits, 7, 1]))
        expected = llrs(link_of(make(), num_bits), batch)
        parts = make()
        for _ in range(data.draw(st.integers(1, 3))):
            with_permutation(data, parts, num_bits)
        link = link_of([grouped(data, part) for part in parts], num_bits)
        link = data.draw(st.sampled_from([saved_and_loaded, cloned, lambda link: link]))(link)
        np.testing.assert_allclose(llrs(link, batch), expected, rtol=2e-3, atol=2e-3)

    check()
