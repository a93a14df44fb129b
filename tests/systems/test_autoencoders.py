import keras
import numpy as np
import pytest

import e2ecomms as e2e


def bmi(points, demapper, ebno_db):
    """Measured on the same bits and noise each time, so that differences are precise."""
    m = points.m
    link = e2e.Link(e2e.Mapper(points), e2e.AWGN(seed=9), demapper, num_bits=m, code_rate=1 / 2)
    bits, _ = next(iter(e2e.random_bits(200_000, m, seed=9)))
    return float(e2e.BMI(m)(bits, link(bits, ebno_db=ebno_db)))


def fit(autoencoder, rate, steps):
    autoencoder.compile(keras.optimizers.Adam(keras.optimizers.schedules.CosineDecay(rate, steps)))
    return autoencoder.fit(e2e.random_bits(500, autoencoder.m), steps_per_epoch=steps, verbose=0)


@pytest.mark.slow
def test_the_papers_system_learns_to_beat_qam():
    autoencoder, qam = e2e.BitwiseAutoencoder(6, seed=1), e2e.Constellation.qam(6)
    fit(autoencoder, 5e-3, 800)
    learned = bmi(autoencoder.constellation, autoencoder.demapper, 6.0)
    assert learned > bmi(qam, e2e.Demapper(qam), 6.0) + 0.03


@pytest.mark.slow
def test_training_on_messages_reaches_the_mutual_information_but_not_good_labels():
    qam = e2e.Constellation.qam(4)
    start = e2e.Constellation(e2e.relabel(qam, "random", seed=1).points, trainable=True)
    autoencoder = e2e.SymbolwiseAutoencoder(4, constellation=start, ebno_db=4.0, seed=1)
    fit(autoencoder, 1e-2, 300)
    nats = autoencoder.evaluate(e2e.random_bits(50_000, 4), steps=1, verbose=0)
    gray = bmi(qam, e2e.Demapper(qam), 4.0)
    assert gray - 0.03 < 4 - nats / np.log(2) < np.log2(1 + 2 * 10**0.4)
    relabelled = e2e.relabel(start, seed=1)
    as_trained = bmi(start, autoencoder.demapper, 4.0)
    assert as_trained + 0.5 < bmi(relabelled, e2e.Demapper(relabelled), 4.0)


def test_a_fixed_autoencoder_ignores_the_snr():
    autoencoder = e2e.BitwiseAutoencoder(3, conditioned=False)
    for part, x in [(autoencoder.mapper, [0, 1, 1]), (autoencoder.demapper, [0.5j])]:
        np.testing.assert_array_equal(part(x, 0.01), part(x, 1.0))


def test_bad_settings_are_named():
    with pytest.raises(ValueError, match="must have m = 4, got m = 2"):
        e2e.BitwiseAutoencoder(4, constellation=e2e.Constellation.qam(2))
    with pytest.raises(ValueError, match="`loss` must be left out"):
        e2e.SymbolwiseAutoencoder(2).compile("adam", "mse")
