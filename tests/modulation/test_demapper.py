import subprocess
import sys

import keras
import numpy as np
import pytest
import tensorflow as tf
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.special import logsumexp

import e2ecomms as e2e
from e2ecomms.core.bits import label_bits
from e2ecomms.modulation import demapper as demapper_module

QPSK = e2e.Constellation.qam(2)
both_paths = pytest.mark.parametrize("native", [True, False])


def brute_force(points, y, no, prior=None, method="app"):
    """The defining sums in float64, for flat `y`."""
    points = np.asarray(points, complex)
    bits = label_bits(points.shape[-1].bit_length() - 1)
    metric = -(np.abs(y[:, None] - points) ** 2) / np.reshape(no, (-1, 1))
    if prior is not None:
        metric = metric + np.reshape(prior, (len(y), -1)) @ bits.T
    reduce = logsumexp if method == "app" else np.max
    return np.stack(
        [reduce(metric[:, b == 1], 1) - reduce(metric[:, b == 0], 1) for b in bits.T], 1
    ).ravel()


def received(rng, count):
    return (rng.normal(size=(count, 2)) @ [0.7, 0.7j]).astype(np.complex64)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    m=st.integers(1, 9),
    count=st.integers(1, 600),
    no=st.sampled_from([1e-3, 0.02, 0.3, 10]),
    strength=st.sampled_from([None, 2, 80]),
    method=st.sampled_from(["app", "maxlog"]),
)
def test_the_kernel_equals_brute_force(instruction_set, m, count, no, strength, method):
    rng = np.random.default_rng(count)
    points, y = e2e.Constellation(received(rng, 2**m)), received(rng, count)
    no = no * rng.uniform(1, 2, count)
    prior = strength and rng.normal(0, strength, count * m)
    np.testing.assert_allclose(
        e2e.Demapper(points, method)(y, no, prior),
        brute_force(points.points, y, no, prior, method),
        rtol=1e-5,
        atol=2e-4 + 3e-6 / no.min(),
    )


@pytest.mark.parametrize("method", ["app", "maxlog"])
@pytest.mark.parametrize("kind", ["qam", "oblong", "relabelled", "one point off", "one bit idle"])
def test_only_a_true_grid_is_demapped_axis_by_axis(instruction_set, method, kind):
    rng, qam = np.random.default_rng(2), e2e.Constellation.qam(6).points.numpy()
    values = {
        "qam": qam,
        "oblong": np.add.outer(1j * rng.normal(size=8), rng.normal(size=2)).ravel(),
        "relabelled": rng.permutation(qam),
        "one point off": qam + 0.05j * (np.arange(64) == 63),
        "one bit idle": np.repeat(qam, 2),
    }
    points, y = e2e.Constellation(values[kind]), received(rng, 50)
    no = 10 ** rng.uniform(-3, 0, 50)
    for prior in (None, rng.normal(0, 5, 50 * points.m)):
        expected = brute_force(points.points, y, no, prior, method)
        np.testing.assert_allclose(e2e.Demapper(points, method)(y, no, prior), expected, 1e-5, 2e-3)


def gradients(m, count, no, strength):
    """With respect to points, `y`, `no` and prior: the layer's, and those of the defining sums."""
    rng = np.random.default_rng(count)
    points = e2e.Constellation(received(rng, 2**m), trainable=True)
    y, no = tf.constant(received(rng, count)), tf.constant(no * rng.uniform(1, 2, count), "float32")
    prior = tf.constant(rng.normal(0, strength, count * m), "float32")
    upstream, bits = rng.normal(size=(count, m)), label_bits(m).astype(float)
    with tf.GradientTape(persistent=True) as tape:
        tape.watch([y, no, prior])
        llr = e2e.Demapper(points)(y, no, prior if strength else None)
        ours = tf.reduce_sum(llr * np.float32(upstream).ravel())
        metric = -(tf.abs(tf.cast(y[:, None] - points.points, "complex128")) ** 2)
        metric /= tf.cast(no[:, None], "float64")
        metric += tf.reshape(tf.cast(prior, "float64"), [-1, m]) @ bits.T
        one, zero = (metric[..., None] - 1e9 * other for other in (1 - bits, bits))
        exact = tf.reduce_sum(
            (tf.reduce_logsumexp(one, 1) - tf.reduce_logsumexp(zero, 1)) * upstream
        )
    sources = [points.coordinates, y, no, prior][: 4 if strength else 3]
    return tape.gradient(ours, sources), tape.gradient(exact, sources)


@pytest.mark.parametrize(
    "case", [(1, 1, 0.5, 0), (2, 17, 1e-3, 0), (3, 40, 0.1, 80), (8, 600, 0.03, 2), (5, 33, 10, 0)]
)
def test_the_kernels_gradient_is_that_of_the_defining_sums(instruction_set, case):
    for ours, exact in zip(*gradients(*case), strict=True):
        np.testing.assert_allclose(ours, exact, rtol=0, atol=2e-4 * np.abs(exact).max())


def test_the_kernels_gradient_does_not_depend_on_the_threads(instruction_set, monkeypatch):
    found = []
    for threads in (1, 3):
        monkeypatch.setattr(demapper_module, "threads", lambda threads=threads: threads)
        found.append(gradients(8, 800, 0.03, 2)[0])
    for one, several in zip(*found, strict=True):
        np.testing.assert_array_equal(one, several)


@pytest.mark.parametrize("kind", ["pam", "psk"])
@pytest.mark.parametrize("m", [1, 2, 3, 4])
def test_one_no_and_a_real_signal_give_what_their_full_forms_give(instruction_set, kind, m):
    points, rng = getattr(e2e.Constellation, kind)(m, trainable=True), np.random.default_rng(m)
    y, no = tf.constant(rng.normal(size=(3, 101)), tf.float32), tf.constant(0.4)
    weights, found = rng.normal(size=(3, 101 * m)), []
    for full in (False, True):
        with tf.GradientTape() as tape:
            tape.watch([y, no])
            given = (tf.complex(y, 0.0), no * tf.ones_like(y)) if full else (y, no)
            llr = e2e.Demapper(points)(*given)
            loss = llr * weights
        found.append([llr, *tape.gradient(loss, [y, no, points.coordinates])])
    for short, whole in zip(*found, strict=True):
        np.testing.assert_allclose(short, whole, rtol=1e-4, atol=1e-4)
    expected = brute_force(points.points, y.numpy().ravel(), np.full(303, 0.4), None, "app")
    np.testing.assert_allclose(found[0][0].numpy().ravel(), expected, rtol=1e-5, atol=1e-4)


@pytest.mark.parametrize("bad", [np.nan, -np.inf, complex(0, np.inf)])
def test_the_kernel_names_a_sample_that_is_not_finite(instruction_set, bad):
    y = np.append(np.zeros(300), bad)
    with pytest.raises(ValueError, match=r"`y` must be finite, got (nan|-?inf)\."):
        e2e.Demapper(e2e.Constellation.qam(2))(y, 1.0)


def test_an_empty_batch_gives_the_points_no_gradient(instruction_set):
    points = e2e.Constellation.qam(2, trainable=True)
    with tf.GradientTape() as tape:
        llr = e2e.Demapper(points)(np.zeros((0, 3), complex), 1.0)
    np.testing.assert_array_equal(tape.gradient(llr, points.coordinates), 0)


@pytest.mark.parametrize(("m", "method"), [(1, "app"), (3, "maxlog"), (7, "app")])
def test_the_definition_equals_brute_force_over_several_tiles(m, method):
    rng = np.random.default_rng(m)
    points, y = e2e.Constellation(received(rng, 2**m)), received(rng, 1501)
    no, prior = 10 ** rng.uniform(-3, 1, 1501), rng.normal(0, 20, 1501 * m)
    llr = e2e.Demapper(points, method, native=False)(y, no, prior)
    np.testing.assert_allclose(llr, brute_force(points.points, y, no, prior, method), 1e-5, 3e-3)


@pytest.mark.slow
def test_gradients_equal_finite_differences_over_several_tiles():
    rng = np.random.default_rng(1)
    points = e2e.Constellation.apsk(7, trainable=True, dtype="float64")
    demapper, y = e2e.Demapper(points), received(rng, 1100)
    no, prior = tf.Variable(0.1, dtype="float64"), tf.Variable(np.zeros(7700))
    upstream, variables = rng.normal(size=7700), [points.coordinates, no, prior]
    with tf.GradientTape() as tape:
        loss = tf.reduce_sum(demapper(y, no, prior) * upstream)
    for variable, gradient in zip(variables, tape.gradient(loss, variables), strict=True):
        step = 1e-7 * rng.normal(size=variable.shape)
        variable.assign_add(step)
        change = np.sum(demapper(y, no, prior) * upstream) - float(loss)
        variable.assign_sub(step)
        assert change == pytest.approx(np.sum(gradient * step), rel=1e-3)


def test_each_example_is_demapped_with_the_points_of_its_own_no():
    rng, points = np.random.default_rng(1), e2e.NeuralConstellation(3)
    points.set_weights([rng.normal(0, 0.3, w.shape) for w in points.get_weights()])
    y, no = received(rng, 4).reshape(2, 2), [0.05, 0.9]
    expected = [brute_force(points.points_at(n), row, n) for row, n in zip(y, no, strict=True)]
    np.testing.assert_allclose(e2e.Demapper(points)(y, no), expected, 1e-4, 1e-4)


@both_paths
def test_llrs_stay_finite_and_exact_at_high_snr(native):
    demapper = e2e.Demapper(QPSK, native=native)
    np.testing.assert_allclose(demapper([0.5 - 0.25j], 1e-6), [-1414213.6, 707106.8], 1e-6)
    noiseless = demapper([0.5 - 0.25j], 0.0).numpy()
    assert np.isfinite(noiseless).all()
    assert np.sign(noiseless).tolist() == [-1, 1]


@both_paths
def test_an_infinite_prior_leaves_the_other_bits_exact(native):
    llr = e2e.Demapper(QPSK, native=native)([0.5 - 0.25j], 0.5, [np.inf, 0.0]).numpy()
    assert 1e5 < llr[0] < np.inf
    assert llr[1] == pytest.approx(2**0.5, rel=1e-5)


@pytest.mark.parametrize("method", ["app", "maxlog"])
def test_the_gradient_at_the_origin_is_right_for_a_tape_outside(in_mode, method):
    demapper, real = in_mode(e2e.Demapper(QPSK, method, no=0.5)), tf.zeros([1])
    with tf.GradientTape() as tape:
        tape.watch(real)
        first = demapper(tf.complex(real, 0.0))[0]
    np.testing.assert_allclose(tape.gradient(first, real), [-5.65685], 1e-5)


@both_paths
def test_an_empty_batch_gives_no_llrs(native):
    assert e2e.Demapper(QPSK, native=native)(np.zeros((0, 3), complex), 1.0).shape == (0, 6)


@pytest.mark.parametrize("method", ["app", "maxlog"])
def test_mapper_and_demapper_agree_with_sionna(sionna, method):
    rng, points = np.random.default_rng(1), e2e.Constellation.qam(6)
    bits = tf.constant(rng.integers(0, 2, (5, 60)), tf.float32)
    x = e2e.Mapper(points)(bits)
    np.testing.assert_allclose(x, sionna.mapping.Mapper("qam", 6)(bits), atol=1e-6)
    y, prior = x + 0.2 * received(rng, 50).reshape(5, 10), rng.normal(0, 2, (5, 10, 6)).astype("f")
    ours, theirs = e2e.Demapper(points, method), sionna.mapping.Demapper(method, "qam", 6)
    np.testing.assert_allclose(ours(y, 0.05), theirs(y, 0.05), 1e-4, 1e-4)
    np.testing.assert_allclose(
        ours(y, 0.05, prior.reshape(5, 60)), theirs(y, 0.05, prior), 1e-4, 1e-4
    )


@pytest.mark.slow
def test_memory_does_not_grow_with_symbols_times_points():
    script = """
import resource, numpy as np, e2ecomms as e2e
points, y = e2e.Constellation.qam(12), np.full(250_000, 0.1j, np.complex64)
before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
kernel, definition = (e2e.Demapper(points, native=native)(y, 0.05) for native in (True, False))
np.testing.assert_allclose(kernel, definition, atol=1e-3)
assert resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before < 2**20  # In KiB.
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, check=False)
    assert done.returncode == 0, done.stderr


def test_a_mixed_precision_policy_changes_nothing():
    keras.config.set_dtype_policy("mixed_float16")
    try:
        llr = e2e.Demapper(e2e.Constellation.qam(2))([0.5 - 0.25j], 1e-6)
    finally:
        keras.config.set_dtype_policy("float32")
    np.testing.assert_allclose(llr, [-1414213.6, 707106.8], 1e-6)


def test_an_untrained_prior_is_only_added_by_the_neural_demapper():
    demapper, y = e2e.NeuralDemapper(2), [0.3 + 0.1j]
    np.testing.assert_allclose(demapper(y, 0.1, [3.0, -1.0]) - demapper(y, 0.1), [3, -1], 1e-5)
    assert np.isfinite(demapper(y, 0.0)).all()


def test_the_symbol_demapper_sums_its_messages_probabilities():
    demapper, y, prior = e2e.SymbolDemapper(3), [0.3 + 0.1j], np.array([1.0, -2.0, 0.5])
    weights = np.exp(demapper.logits(y, 0.1).numpy()[0] + label_bits(3) @ prior)
    expected = np.log(weights @ label_bits(3) / (weights @ (1 - label_bits(3))))
    np.testing.assert_allclose(demapper(y, 0.1, prior), expected, atol=1e-5)


@pytest.mark.parametrize(
    ("call", "error", "text"),
    [
        (lambda: e2e.Demapper(QPSK, "exact"), ValueError, "'app', 'maxlog', got 'exact'"),
        (lambda: e2e.Demapper("qam"), TypeError, "must be a `Constellation`"),
        (lambda: e2e.Demapper(QPSK)([np.nan], 1.0), ValueError, "`y` must be finite"),
        (lambda: e2e.Demapper(QPSK)([1j], 1.0, [0.0]), ValueError, "`prior` must have 2 entries"),
    ],
)
def test_bad_input_is_named(call, error, text):
    with pytest.raises(error, match=text):
        call()
