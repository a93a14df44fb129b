"""Sweeps with each private name of TensorFlow, Keras and Ray taken away."""

import types

import keras
import pytest
import tensorflow as tf

import e2ecomms as e2e
from e2ecomms.core import internals
from e2ecomms.simulation import counters


class Without:
    """`inner`, to all who do not ask for `name`."""

    def __init__(self, inner, name):
        self.inner, self.name = inner, name

    def __getattr__(self, name):
        if name == self.name:
            raise AttributeError(name)
        return getattr(self.inner, name)

    def __call__(self, *args):
        return self.inner(*args)


def test_without_call_flat_the_counts_are_the_same(qpsk, monkeypatch):
    monkeypatch.setattr(counters, "all_threads", lambda: 2)
    counter = counters.LinkCounter(qpsk(), 8)
    expected = list(counter.run(counter.schedule.batches(1, 2.0, 0, 30)))
    counter._run = Without(counter._run, "_call_flat")
    assert list(counter.run(counter.schedule.batches(1, 2.0, 0, 30))) == expected


def test_without_flatten_layers_the_same_sublayers_are_found(qpsk):
    link = qpsk(after=[keras.Sequential([keras.layers.Dense(20)])])
    for layer in link, link.receiver, *link.receiver:
        stand_in = types.SimpleNamespace(**vars(layer))
        assert internals.sublayers(stand_in, False) == internals.sublayers(layer, False)


@pytest.fixture
def state_named(monkeypatch):
    """Has Keras give the states of new generators another name."""

    def rename(name):
        def init(self, *args, **kwargs):
            usual(self, *args, **kwargs)
            self.state = keras.Variable([0, 0], dtype="int64", trainable=False, name=name)

        usual = keras.random.SeedGenerator.__init__
        monkeypatch.setattr(keras.random.SeedGenerator, "__init__", init)
        internals._state_names.cache_clear()

    yield rename
    internals._state_names.cache_clear()


@pytest.mark.slow
def test_seeds_hold_if_keras_renames_a_generators_state(qpsk, counts, state_named):
    expected = counts(e2e.simulate(qpsk(), 2, seed=1))
    state_named("key")
    assert counts(e2e.simulate(qpsk(), 2, seed=1)) == expected


def test_a_state_with_no_name_of_its_own_is_a_loud_failure(qpsk, state_named):
    state_named(None)
    with pytest.raises(RuntimeError, match="seeds cannot be set"):
        e2e.simulate(qpsk(), 2, seed=1)


def test_without_jit_compile_a_function_travels_with_the_default():
    function = tf.function(tf.identity, jit_compile=True)
    assert internals.jit_compile_of(function) is True
    assert internals.jit_compile_of(Without(function, "_jit_compile")) is None


@pytest.mark.slow
def test_a_ray_that_cannot_be_confined_is_not_started(monkeypatch):
    ray = pytest.importorskip("ray", reason="Ray is missing: `make test` installs it")
    monkeypatch.setattr(ray, "is_initialized", lambda: False)
    monkeypatch.setattr(ray, "init", pytest.fail)
    monkeypatch.delenv("RAY_ADDRESS", raising=False)
    monkeypatch.delattr("ray._private.ray_constants.ENABLE_RAY_CLUSTER")
    setup = "ray._private.authentication.authentication_token_setup"
    monkeypatch.delattr(f"{setup}.ensure_token_if_auth_enabled", raising=False)
    with pytest.raises(RuntimeError, match="cannot be confined"):
        e2e.simulate(lambda n, _: [tf.zeros([n, 1])] * 2, 0, backend="ray")
