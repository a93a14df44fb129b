"""A second sweep of an unchanged link traces nothing, and no change is ever missed."""

import copy
import gc
import pickle
import weakref

import keras
import numpy as np
import pytest

import e2ecomms as e2e
from e2ecomms.simulation.counters import LinkCounter
from e2ecomms.simulation.kept_traces import state_of

SIGN = 1.0


def ber(link, ebno_db=30.0):
    return float(e2e.simulate(link, ebno_db, max_blocks=16, seed=1).ber[0])


@pytest.fixture
def traces(monkeypatch):
    calls, trace = [], LinkCounter._trace
    monkeypatch.setattr(LinkCounter, "_trace", lambda self: calls.append(1) or trace(self))
    return calls


def test_an_unchanged_link_is_traced_once_and_a_changed_one_again(qpsk, traces):
    link = qpsk(channel=[e2e.PhaseOffset(0.0)])
    assert (ber(link, 0.0), ber(link), len(traces)) == (ber(link, 0.0), 0, 1)
    link.channel[1].phase = np.pi
    assert (ber(link), len(traces)) == (1, 2)


def coded():
    code, points = e2e.LinearCode.hamming(3), e2e.Constellation.pam(1)
    shuffle, dense = (
        e2e.Interleaver.random(7),
        keras.Sequential([keras.Input([4]), keras.layers.Dense(4)]),
    )
    return e2e.Link(
        [e2e.LinearEncoder(code), shuffle, e2e.Mapper(points)],
        e2e.AWGN(),
        [e2e.Demapper(points), e2e.Deinterleaver(shuffle), e2e.BPDecoder(code), dense],
        num_bits=4,
    )


CHANGES = {
    "weight": lambda link, _: link.weights[0].assign(-link.weights[0]),
    "setting": lambda link, _: setattr(link.receiver[2], "iterations", 3),
    "rate": lambda link, _: setattr(link, "code_rate", 0.5),
    "array in place": lambda link, _: link.transmitter[1].permutation.__setitem__(0, 99),
    "Keras's attribute": lambda link, _: setattr(
        link.receiver[3].layers[0], "activation", keras.activations.relu
    ),
    "a further layer": lambda link, _: link.receiver[3].add(keras.layers.Identity()),
    "frozen": lambda link, _: setattr(link.receiver[3], "trainable", False),
    "method of a layer": lambda link, _: setattr(link.channel[0], "call", lambda x, no: x),
    "method of a class": lambda _, patch: patch.setattr(e2e.Demapper, "call", lambda *_: None),
    "kernel": lambda _, patch: patch.setenv("E2ECOMMS_KERNEL", "none"),
}


@pytest.mark.parametrize("name", CHANGES)
def test_each_kind_of_change_shows(name, monkeypatch):
    monkeypatch.delenv("E2ECOMMS_KERNEL", raising=False)
    link = coded()
    before = state_of(link)
    assert before is not None
    assert state_of(link) == before
    CHANGES[name](link, monkeypatch)
    assert state_of(link) != before


class Signs(keras.layers.Layer):
    def __init__(self):
        super().__init__()
        self.number, self.array = 1.0, np.ones(1, "f")

    def call(self, x):
        return x * (self.number * float(self.array[0]) * SIGN)


def test_a_users_code_cannot_be_vouched_for(qpsk):
    class Noise(e2e.AWGN):
        pass

    steps = (
        Signs(),
        Noise(),
        lambda x: x,
        keras.layers.Lambda(lambda x: x),
        e2e.BlackBoxChannel(np.conj),
    )
    assert [state_of(qpsk(channel=[step])) for step in steps] == [None] * len(steps)


@pytest.mark.slow
def test_whatever_a_users_code_reads_takes_effect(qpsk, monkeypatch):
    layer, sign = Signs(), 1.0
    own_layer, own_function = qpsk(after=[layer]), qpsk(after=[lambda x: x * sign])
    assert ber(own_layer) == ber(own_function) == 0
    layer.number = sign = -1.0
    assert ber(own_layer) == ber(own_function) == 1
    layer.array[0] = -1
    assert ber(own_layer) == 0
    monkeypatch.setitem(globals(), "SIGN", -1.0)
    assert ber(own_layer) == 1


@pytest.mark.slow
def test_the_energy_follows_a_global_that_a_transmitter_reads(monkeypatch):
    points = e2e.Constellation.pam(1)
    link = e2e.Link([e2e.Mapper(points), Signs()], e2e.AWGN(), e2e.Demapper(points), num_bits=12)
    before = ber(link, 0.0)
    monkeypatch.setitem(globals(), "SIGN", 4.0)
    assert ber(link, 0.0) == before > 0


@pytest.mark.slow
def test_a_link_with_a_kept_graph_is_saved_copied_and_freed(qpsk, traces, tmp_path):
    link = qpsk()
    expected = ber(link, 0.0)
    link.save(tmp_path / "link.keras")
    assert pickle.loads(pickle.dumps(vars(link)["_kept_traces"])) is None
    for twin in (keras.saving.load_model(tmp_path / "link.keras"), copy.deepcopy(link)):
        assert ber(twin, 0.0) == expected
    assert len(traces) == 3
    alive = weakref.ref(link)
    del link
    gc.collect()
    assert alive() is None
