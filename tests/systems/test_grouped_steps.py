"""`fit` runs several steps for each call of the graph, and nobody can tell."""

import keras
import numpy as np
import pytest
import tensorflow as tf

import e2ecomms as e2e
from e2ecomms.systems import grouped_steps
from e2ecomms.systems.grouped_steps import Pacer, can_group

Lambda = keras.callbacks.LambdaCallback


def autoencoder(**options):
    points = e2e.Constellation.qam(2, trainable=True)
    link = e2e.Link(
        e2e.Mapper(points), e2e.AWGN(seed=1), e2e.Demapper(points), num_bits=2, ebno_db=0
    )
    link.compile(keras.optimizers.SGD(0.1), metrics=[e2e.BMI(2)], **options)
    return link


@pytest.mark.slow
def test_groups_give_the_weights_logs_and_step_counts_of_single_steps(monkeypatch):
    groups, step, found = [], Pacer.step, []

    def noted(pacer, run):
        return step(pacer, lambda count: groups.append(count) or run(count))

    monkeypatch.setattr(Pacer, "step", noted)
    monkeypatch.setattr(grouped_steps, "_SECONDS", 1e6)
    for hooks in ({}, {"on_train_batch_end": lambda *_, **__: None}):
        link = autoencoder()

        def change(epoch, logs, link=link):
            link.ebno_db = 3.0
            link.receiver[0].method = "maxlog"  # This one has the step traced anew.

        history = link.fit(
            e2e.random_bits(8, 2, seed=1),
            steps_per_epoch=17,
            epochs=2,
            validation_data=e2e.random_bits(8, 2, seed=2),
            validation_steps=3,
            callbacks=[Lambda(on_epoch_end=change, **hooks)],
            verbose=0,
        )
        link.train_on_batch(np.ones((8, 2), "f"), np.ones((8, 2), "f"))
        assert int(link.optimizer.iterations) == 35
        found.append([link.get_weights()[0], *history.history.values()])
    assert groups == [1, 8, 8, 17]
    for grouped, single in zip(*found, strict=True):
        np.testing.assert_allclose(grouped, single, rtol=1e-5)


def test_steps_go_one_by_one_where_that_could_show():
    link, bits = autoencoder(), e2e.random_bits(8, 2)
    assert can_group(link, bits, 100, [keras.callbacks.EarlyStopping(), Lambda(on_epoch_end=print)])
    for callback in (
        Lambda(on_train_batch_begin=print),
        keras.callbacks.TerminateOnNaN(),
        keras.callbacks.CallbackList(),
    ):
        assert not can_group(link, bits, 100, [callback])
    unknown_size = tf.data.Dataset.from_tensor_slices(np.ones((9, 2), "f")).batch(8).repeat()
    for data in (bits.take(50), unknown_size, np.ones((800, 2), "f")):
        assert not can_group(link, data, 100, [])
    assert not can_group(link, bits, None, [])
    for options in ({"steps_per_execution": 2}, {"run_eagerly": True}):
        assert not can_group(autoencoder(**options), bits, 100, [])
