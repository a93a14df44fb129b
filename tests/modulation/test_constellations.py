import itertools

import keras
import numpy as np
import pytest
import tensorflow as tf

import e2ecomms as e2e
from e2ecomms.core.bits import label_bits

FAMILIES = [("qam", m) for m in (2, 4, 8)] + [
    (f, m) for f in ("psk", "pam", "apsk") for m in (1, 3, 6)
]


@pytest.mark.parametrize(("family", "m"), FAMILIES)
def test_families_have_unit_energy_and_gray_labels(family, m):
    points = getattr(e2e.Constellation, family)(m).points.numpy()
    assert (points.shape, points.dtype) == ((2**m,), np.complex64)
    assert np.mean(np.abs(points) ** 2) == pytest.approx(1, abs=1e-6)
    distance = np.abs(points[:, None] - points) + 9 * np.eye(2**m)
    i, j = np.nonzero(distance < distance.min(1, keepdims=True) + 1e-5)
    assert (np.bitwise_count(i ^ j) == 1).all()


def test_64qam_is_the_formula_of_the_standard():
    s = 1 - 2 * label_bits(6).T
    expected = (s[0] * (4 - s[2] * (2 - s[4])) + 1j * s[1] * (4 - s[3] * (2 - s[5]))) / 42**0.5
    x = e2e.Mapper(e2e.Constellation.qam(6))(label_bits(6).ravel())
    np.testing.assert_allclose(x, expected, atol=1e-6)


@pytest.mark.parametrize("dtype", [bool, np.uint8, np.int64, np.float64])
def test_bpsk_is_real_and_takes_any_kind_of_bits(dtype):
    x = e2e.Mapper(e2e.Constellation.pam(1))(np.array([0, 1], dtype))
    assert (x.dtype, x.numpy().tolist()) == (tf.float32, [1, -1])


def test_normalising_collapsed_points_stays_finite():
    points = e2e.Constellation.qam(2, trainable=True)
    points.set_weights([np.zeros((4, 2))])
    with tf.GradientTape() as tape:
        value = tf.math.real(points.points)
    assert np.isfinite(value).all()
    assert np.isfinite(tape.gradient(value, points.trainable_weights)).all()


def test_fixed_points_stay_fixed_in_a_reloaded_model(tmp_path):
    model = keras.Sequential([keras.Input([4]), e2e.Mapper(e2e.Constellation.qam(4))])
    model.save(tmp_path / "mapper.keras")
    assert not model.trainable_weights
    assert not keras.saving.load_model(tmp_path / "mapper.keras").trainable_weights


def test_neural_points_start_from_apsk_and_keep_unit_energy_at_each_no():
    points = e2e.NeuralConstellation(4)
    np.testing.assert_allclose(points.points_at(3.0), e2e.Constellation.apsk(4).points, atol=1e-6)
    rng = np.random.default_rng(1)
    points.set_weights([rng.normal(0, 0.2, w.shape) for w in points.get_weights()])
    no = np.array([0.0, 0.01, 1.0])
    x = e2e.Mapper(points)(np.tile(label_bits(4).ravel(), (3, 1)), no).numpy()
    np.testing.assert_allclose(x, [points.points_at(value) for value in no], atol=1e-5)
    np.testing.assert_allclose(np.mean(np.abs(x) ** 2, 1), 1, 1e-5)
    assert np.abs(x[1] - x[2]).max() > 0.1


def test_heuristic_labels_are_the_best_that_brute_force_finds_for_eight_points():
    points = e2e.Constellation(np.random.default_rng(1).normal(size=(8, 2)))
    hamming = np.bitwise_count(np.arange(8)[:, None] ^ np.arange(8))

    def cost(c):
        return np.sum(
            hamming * np.exp(-(np.abs(c[..., None] - c[..., None, :]) ** 2) / 0.4), (-1, -2)
        )

    best = cost(points.points.numpy()[np.array(list(itertools.permutations(range(8))))]).min()
    assert cost(e2e.relabel(points, no=0.1, seed=1).points.numpy()) == pytest.approx(best, 1e-5)
    shuffled = e2e.relabel(points, "random", seed=1).points.numpy()
    np.testing.assert_allclose(np.sort(shuffled), np.sort(points.points), atol=1e-6)
    assert cost(shuffled) > best


@pytest.mark.parametrize(
    ("call", "text"),
    [
        (lambda: e2e.Mapper(e2e.Constellation.qam(6))(np.zeros(100)), "multiple of 6 .*got 100"),
        (lambda: e2e.Mapper(e2e.Constellation.qam(2))([1, -1]), "only 0 and 1, got -1"),
        (lambda: e2e.Mapper(e2e.NeuralConstellation(2))([1, 0]), "needs the noise variance"),
        (lambda: e2e.Constellation.qam(64), "got 64. It counts bits per symbol"),
        (lambda: e2e.Constellation.qam(3), "must be even"),
        (lambda: e2e.Constellation([1, 2, 3]), "power of two .* got 3"),
        (lambda: e2e.Constellation([0, 0]), "not all zero"),
        (lambda: e2e.Constellation([1, np.nan]), "must be finite"),
        (lambda: e2e.Constellation.qam(2)([4]), "from 0 to 3, got 4"),
    ],
)
def test_bad_input_is_named(call, text):
    with pytest.raises(ValueError, match=text):
        call()
