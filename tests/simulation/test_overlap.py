"""Two batches at once give the counts of one at a time, and only where that is safe."""

import threading

import keras
import numpy as np
import pytest
import tensorflow as tf

import e2ecomms as e2e
from e2ecomms.simulation import counters
from e2ecomms.simulation.batches import Batch


def link_with(*channel):
    points = e2e.Constellation.qam(2)
    return e2e.Link(e2e.Mapper(points), [*channel, e2e.AWGN()], e2e.Demapper(points), num_bits=64)


def workers():
    return [thread for thread in threading.enumerate() if thread.name.startswith("e2ecomms")]


def overlaps(link, batch_size=4):
    results = counters.LinkCounter(link, batch_size).run(iter([Batch(1, 0.0, 0, 4, 0, 4)]))
    next(results)
    found = bool(workers())
    results.close()
    return found


@pytest.fixture(autouse=True)
def _two_threads(monkeypatch):
    monkeypatch.setattr(counters, "all_threads", lambda: 2)


@pytest.mark.slow
def test_the_counts_are_those_of_one_batch_at_a_time(monkeypatch):
    link = link_with(e2e.PhaseOffset((-0.02, 0.02)))
    assert overlaps(link)
    settings = {"min_block_errors": 200, "max_blocks": 301, "batch_size": 8, "seed": 3}
    together = e2e.simulate(link, [3, 11], **settings)
    assert not workers()
    monkeypatch.setattr(counters, "all_threads", lambda: 1)
    in_turn = e2e.simulate(link, [3, 11], **settings)
    assert in_turn.blocks[0] < in_turn.blocks[1] == 301
    for name in ("blocks", "block_errors", "bit_errors"):
        np.testing.assert_array_equal(getattr(together, name), getattr(in_turn, name))


def test_a_thread_leaves_the_links_own_generators_alone():
    counter, batch = counters.LinkCounter(link_with(), 4), Batch(1, 0.0, 0, 4, 0, 4)
    state = counter.link.channel[0].seed_generator.state
    before, counts = state.numpy(), counter(batch, counter.states.twin())
    np.testing.assert_array_equal(state.numpy(), before)
    assert counts == counter(batch)


class Tally(keras.layers.Layer):
    def __init__(self, nested):
        super().__init__()
        self.calls = self.add_weight((), "zeros", trainable=False)
        calls = self.calls.value
        self.note = (tf.function if nested else lambda f: f)(lambda: calls.assign(calls + 1))

    def call(self, x):
        self.note()
        return x


@pytest.mark.parametrize(
    "step",
    [
        lambda: Tally(nested=False),
        lambda: Tally(nested=True),
        lambda: e2e.BlackBoxChannel(lambda x: x),
        lambda: lambda x: x * tf.cast(tf.random.uniform([]), x.dtype),
    ],
)
def test_a_link_with_effects_gets_one_batch_at_a_time(step):
    assert not overlaps(link_with(step()))


def test_a_large_batch_runs_alone():
    assert not overlaps(link_with(), batch_size=2**20)


def test_a_failed_batch_is_reported_and_leaves_no_thread():
    with pytest.raises(tf.errors.InvalidArgumentError, match="`y` must be finite"):
        e2e.simulate(link_with(lambda x: x / 0), 3)
    assert not workers()
