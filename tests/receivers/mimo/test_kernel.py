"""The linear detectors' kernel against their definition."""

import numpy as np
import pytest
import tensorflow as tf

import e2ecomms as e2e
from e2ecomms.receivers.mimo import kernel, linear
from tests.receivers.mimo.test_detector import any_points, gaussian, received


@pytest.mark.parametrize("count", [3, 4, 5], ids=["zf", "lmmse", "priors"])
def test_it_equals_the_definition_for_any_shapes(instruction_set, count):
    rng = np.random.default_rng(count)
    for examples, n in [(1, 1), (3, 7), (2, 600), (9, 1), (0, 4)]:
        tx, m = rng.integers(1, 5, 2)
        rx = tx + rng.integers(3) if count == 3 else rng.integers(1, 6)
        arrays = [
            gaussian(rng, examples, rx, n).astype(np.complex64),
            gaussian(rng, examples, rx, tx, rng.choice([1, n, n])).astype(np.complex64),
            10 ** rng.uniform(-4, 1, [examples, rng.choice([1, rx]), rng.choice([1, n])]),
            rng.normal(size=(2**m, 3)),
            rng.normal(0, 8, (examples, tx, n, m)),
        ]
        arrays = [*arrays[:2], *(x.astype(np.float32) for x in arrays[2:count])]
        expected = linear.equalize(*map(tf.constant, arrays))
        for found, wanted in zip(kernel.equalize(*arrays), expected, strict=True):
            np.testing.assert_allclose(found, wanted, rtol=1e-3, atol=1e-6)


@pytest.mark.slow
def test_the_layer_has_the_definition_s_llrs_and_gradients():
    points = any_points(np.random.default_rng(1), 2, shaped=True)
    y, h, prior = received(points, 3, 2, 9, 0.5)
    inputs = [tf.constant(y), tf.constant([0.3, 0.5, 0.7]), tf.constant(h), tf.constant(prior)]

    def run(native):
        with tf.GradientTape() as tape:
            tape.watch(inputs)
            llr = tf.function(e2e.MIMODetector(points, native=native))(*inputs)
        return llr, *tape.gradient(llr, inputs)

    for found, expected in zip(run(True), run(False), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("native", [True, False])
@pytest.mark.parametrize(("name", "bad"), [("y", np.inf), ("h", np.inf), ("h", np.nan)])
def test_what_is_not_finite_is_named(name, bad, native):
    given = {"y": np.ones((2, 5)), "h": np.ones((2, 2, 5))}
    given[name].flat[3] = bad
    with pytest.raises(ValueError, match=f"`{name}` must be finite, got {bad}|got \\({bad}"):
        e2e.MIMODetector(e2e.Constellation.qam(2), native=native)(given["y"], 0.1, h=given["h"])
