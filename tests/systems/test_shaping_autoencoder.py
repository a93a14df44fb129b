import keras
import numpy as np
import pytest

import e2ecomms as e2e


def fit(autoencoder, steps, batch_size, rate=0.05):
    schedule = keras.optimizers.schedules.CosineDecay(rate, steps)
    autoencoder.compile(keras.optimizers.Adam(schedule))
    autoencoder.fit(e2e.random_bits(batch_size, autoencoder.m), steps_per_epoch=steps, verbose=0)


@pytest.mark.slow
def test_on_awgn_it_finds_maxwell_boltzmann_from_uniform_points():
    points = e2e.Constellation.pam(3, learns="probabilities")
    fit(e2e.ShapingAutoencoder(points, rate=1.5, ebno_db=4, code_rate=3 / 4, seed=1), 300, 256, 0.1)
    assert float(points.entropy) == pytest.approx(1.5 + 3 / 4, abs=0.01)
    law = points.maxwell_boltzmann(points.entropy)
    np.testing.assert_allclose(points.probabilities, law.probabilities, atol=0.005)
    ours, theirs = (e2e.capacity(5.76, one, bitwise=True) for one in (points, law))
    assert ours > theirs - 1e-3


@pytest.mark.slow
def test_with_a_free_entropy_it_shapes_less_as_the_snr_grows():
    points = e2e.NeuralConstellation(2, start=e2e.Constellation.pam(2), learns="probabilities")
    fit(e2e.ShapingAutoencoder(points, rate=1, ebno_db=(3, 15), seed=1), 200, 64, 0.03)
    for esno_db in (5, 13):
        laws = [e2e.Constellation.pam(2).maxwell_boltzmann(h) for h in np.linspace(1.5, 2, 11)]
        best = max(e2e.capacity(esno_db, law, bitwise=True) for law in laws)
        assert e2e.capacity(esno_db, points, bitwise=True) == pytest.approx(best, abs=0.01)


@pytest.mark.slow
def test_the_logs_and_a_compiled_metric_agree_with_the_integral():
    points = e2e.Constellation.qam(4).maxwell_boltzmann(3.3)
    autoencoder = e2e.ShapingAutoencoder(points, rate=2, ebno_db=4, seed=1)
    autoencoder.compile(metrics=[e2e.BMI(4, name="drawn")])
    logs = autoencoder.evaluate(e2e.random_bits(4000, 4), steps=5, verbose=0, return_dict=True)
    expected = e2e.capacity(7.0103, points, bitwise=True)
    assert logs["entropy"] == pytest.approx(3.3, abs=1e-4)
    assert logs["bmi"] == pytest.approx(expected, abs=0.01)
    assert logs["drawn"] == pytest.approx(expected, abs=0.05)


def test_a_channel_that_adds_no_noise_is_told():
    points = e2e.Constellation.qam(2)
    autoencoder = e2e.ShapingAutoencoder(points, rate=1, ebno_db=5, channel=e2e.PhaseOffset(0.1))
    with pytest.warns(e2e.LinkWarning, match="never added"):
        autoencoder([[0, 1]])


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"rate": 3.5, "code_rate": 0.75}, r"at most m \* code_rate = 3"),
        ({"rate": 5}, "`rate` must be at most 4"),
        ({"rate": 2, "channel": e2e.AveragePowerConstraint()}, "equally likely"),
    ],
)
def test_bad_input_is_named(options, text):
    with pytest.raises(ValueError, match=text):
        e2e.ShapingAutoencoder(e2e.Constellation.qam(4), ebno_db=5, **options)
