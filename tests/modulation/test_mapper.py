import numpy as np
import pytest
import tensorflow as tf

import e2ecomms as e2e


@pytest.mark.parametrize("kind", ["pam", "psk"])
@pytest.mark.parametrize("m", [1, 2, 3, 4, 6])
def test_the_kernel_sends_the_point_that_the_bits_label(instruction_set, kind, m):
    points, rng = getattr(e2e.Constellation, kind)(m), np.random.default_rng(m)
    for shape in [(1,), (0, 3), (2, 0), (3, 2, 211)]:
        bits = rng.integers(0, 2, (*shape, m))
        expected = points.points.numpy()[bits @ 2 ** np.arange(m)[::-1]]
        x = e2e.Mapper(points)(bits.reshape(*shape[:-1], shape[-1] * m))
        np.testing.assert_array_equal(x, expected.real if points.is_real else expected, strict=True)


def test_the_gradient_reaches_the_points_and_not_the_bits():
    points, rng = e2e.Constellation.qam(4, trainable=True), np.random.default_rng(0)
    bits, found = tf.constant(rng.integers(0, 2, (5, 40)), tf.float32), []
    for native in (True, False):
        with tf.GradientTape() as tape:
            tape.watch(bits)
            loss = tf.abs(e2e.Mapper(points, native=native)(bits) - 0.3j)
        to_points, to_bits = tape.gradient(loss, [points.coordinates, bits])
        assert to_bits is None
        found.append(to_points)
    np.testing.assert_allclose(*found, atol=1e-6)


LAYERS = [e2e.Mapper(e2e.Constellation.qam(2)), e2e.LinearEncoder(e2e.LinearCode.hamming(3))]


@pytest.mark.parametrize("bad", [2.0, -1.0, 0.5, np.nan, np.inf])
@pytest.mark.parametrize("layer", LAYERS, ids=["mapper", "encoder"])
def test_kernels_name_what_is_no_bit(instruction_set, layer, bad):
    bits = np.full((300, 4), -0.0)
    assert np.array_equal(layer(bits), layer(np.zeros((300, 4))))
    bits[-1, -1] = bad
    with pytest.raises(ValueError, match=f"`bits` must hold only 0 and 1, got {bad}"):
        layer(bits)


@pytest.mark.parametrize("after_a_kernel", [False, True])
def test_a_graph_names_it_too_and_gets_no_first_kernel_from_the_mapper(after_a_kernel):
    first = e2e.Interleaver([1, 0], native=after_a_kernel)
    graph = tf.function(lambda x: LAYERS[0](first(x))).get_concrete_function(
        tf.TensorSpec([None, 2])
    )
    kernels = [op for op in graph.graph.get_operations() if "PyFunc" in op.type]
    assert len(kernels) == 2 * (after_a_kernel and e2e.kernel_info()["native"])
    with pytest.raises(tf.errors.InvalidArgumentError, match=r"only 0 and 1, got\W+3"):
        graph(tf.constant([[0.0, 3.0]]))
