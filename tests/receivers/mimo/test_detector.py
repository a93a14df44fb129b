import itertools
import math

import keras
import numpy as np
import pytest
import tensorflow as tf
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import logsumexp, softmax

import e2ecomms as e2e

METHODS = ["zf", "lmmse", "ep", "ml"]
each_method = pytest.mark.parametrize("method", METHODS)


def gaussian(rng, *shape):
    return rng.normal(0, 0.5**0.5, (*shape, 2)) @ [1, 1j]


def any_points(rng, m, shaped):
    """Their mean is not 0."""
    return e2e.Constellation(gaussian(rng, 2**m), rng.dirichlet([1] * 2**m) if shaped else None)


def received(points, rx, tx, n, no, seed=1):
    rng = np.random.default_rng(seed)
    h, x = gaussian(rng, rx, tx, n), rng.choice(points.points.numpy(), (tx, n))
    y = np.sum(h * x, 1) + np.sqrt(no) * gaussian(rng, rx, n)
    return y, h, rng.normal(0, 2, (tx, n * points.m))


def brute_force(points, y, no, h, prior):
    (_, tx, n), m = h.shape, points.m
    bits = np.array(list(itertools.product([0, 1], repeat=tx * m)))
    labels = bits.reshape(-1, tx, m) @ 2 ** np.arange(m)[::-1]
    vectors = points.points.numpy()[labels]
    metrics = -np.sum(np.abs(y - np.einsum("rtn,vt->vrn", h, vectors)) ** 2 / no, 1)
    metrics += np.log(points.probabilities.numpy())[labels].sum(1, keepdims=True)
    metrics += np.einsum("vtm,tnm->vn", bits.reshape(-1, tx, m), prior.reshape(tx, n, m))
    llr = [logsumexp(metrics[b == 1], 0) - logsumexp(metrics[b == 0], 0) for b in bits.T]
    return np.reshape(llr, (tx, m, n)).transpose(0, 2, 1).reshape(tx, -1)


@pytest.mark.parametrize(("m", "rx", "tx"), [(3, 3, 2), (1, 2, 3)])
def test_ml_equals_brute_force_on_any_points_with_priors_and_uneven_noise(m, rx, tx):
    rng = np.random.default_rng(m)
    points, no = any_points(rng, m, shaped=True), rng.uniform(0.1, 1, (rx, 5))
    y, h, prior = received(points, rx, tx, 5, no)
    llr = e2e.MIMODetector(points, "ml")(y, no, h=h, prior=prior)
    np.testing.assert_allclose(llr, brute_force(points, y, no, h, prior), rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("method", METHODS[:3])
@settings(max_examples=8)
@given(m=st.integers(1, 4), tx=st.integers(1, 2), seed=st.integers(0, 99))
def test_each_method_is_exact_on_orthogonal_streams(method, m, tx, seed):
    points = any_points(np.random.default_rng(seed), m, shaped=seed % 2)
    y, h, prior = received(points, 3, tx, 4, 0.5, seed)
    h = np.linalg.qr(h.T.swapaxes(1, 2))[0].swapaxes(1, 2).T * np.arange(1, tx + 1)[:, None]
    llr = e2e.MIMODetector(points, method)(y, 0.5, h=h, prior=prior)
    np.testing.assert_allclose(llr, brute_force(points, y, 0.5, h, prior), rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize("method", ["lmmse", "ep"])
def test_a_stream_that_is_known_is_cancelled(method):
    points = e2e.Constellation.psk(3)
    y, h, prior = received(points, 2, 2, 6, 0.5)
    prior[1] = 60 * np.sign(prior[1])
    llr = e2e.MIMODetector(points, method)(y, 0.5, h=h, prior=prior)
    np.testing.assert_allclose(llr[0], brute_force(points, y, 0.5, h, prior)[0], atol=2e-3)


@pytest.mark.parametrize("method", ["lmmse", "ep"])
def test_probabilities_that_are_a_product_over_the_bits_act_as_those_priors(method):
    llr, bits = np.array([1.5, -0.5, 2.0]), np.array(list(itertools.product([0, 1], repeat=3)))
    uniform = e2e.Constellation.psk(3)
    shaped = e2e.Constellation(uniform.points.numpy(), softmax(bits @ llr))
    y, h, _ = received(uniform, 2, 3, 5, 0.3)
    expected = e2e.MIMODetector(uniform, method)(y, 0.3, h=h, prior=np.tile(llr, (3, 5)))
    found = e2e.MIMODetector(shaped, method)(y, 0.3, h=h)
    np.testing.assert_allclose(found, expected, rtol=1e-3, atol=1e-3)


def test_lmmse_takes_the_other_streams_as_gaussians_with_the_moments_of_shaped_points():
    points = any_points(np.random.default_rng(1), 2, shaped=True)
    (y, h, _), c, p = received(points, 2, 2, 1, 0.3), points.points.numpy(), points.probabilities
    own, other, mean = h[:, 0, 0], h[:, 1, 0], p.numpy() @ c
    noise = 0.3 * np.eye(2) + (1 - abs(mean) ** 2) * np.outer(other, other.conj())
    errors = y.T - mean * other - np.outer(c, own)
    metrics = np.log(p) - np.sum(errors.conj() * np.linalg.solve(noise, errors.T).T, 1).real
    sums = [logsumexp(metrics.reshape(2, 2), axis) for axis in (1, 0)]
    found = e2e.MIMODetector(points)(y, 0.3, h=h)[0]
    np.testing.assert_allclose(found, np.diff(sums)[:, 0], atol=1e-4)


@pytest.mark.parametrize("kind", ["zf", "lmmse", "pic", "ep", "ml"])
def test_equals_sionna(kind, sionna):
    points, mimo, no = e2e.Constellation.qam(4), sionna.mimo, 0.2
    y, h, prior = received(points, 3, 2, 50, no)
    theirs = [tf.constant(x, tf.complex64) for x in (y.T, h.transpose(2, 0, 1), [no * np.eye(3)])]
    theirs[2] = tf.tile(theirs[2], [50, 1, 1])
    qam = {"constellation_type": "qam", "num_bits_per_symbol": 4}
    by_vector = tf.constant(prior.reshape(2, 50, 4).swapaxes(0, 1), tf.float32)
    if kind == "pic":  # Sionna's gives extrinsic LLRs.
        expected = mimo.MMSEPICDetector("bit", "app", **qam)(*theirs, by_vector)
        llr = e2e.MIMODetector(points)(y, no, h=h, prior=prior) - prior
    elif kind == "ml":
        expected = mimo.MaximumLikelihoodDetector("bit", "app", 2, **qam)(*theirs, by_vector)
        llr = e2e.MIMODetector(points, "ml")(y, no, h=h, prior=prior)
    elif kind == "ep":
        expected = mimo.EPDetector("bit", 4)(*theirs)
        llr = e2e.MIMODetector(points, "ep", demapping="maxlog")(y, no, h=h)
    else:
        expected = mimo.LinearDetector(kind, "bit", "app", **qam)(*theirs)
        llr = e2e.MIMODetector(points, kind)(y, no, h=h)
    expected = expected.numpy().swapaxes(0, 1).reshape(2, -1)
    np.testing.assert_allclose(llr, expected, rtol=2e-3, atol=2e-3)


def mrc_error_rate(snr, branches):
    """BPSK, or Gray QPSK, on Rayleigh branches that each have the mean Eb/N0 `snr`."""
    p = (1 - math.sqrt(snr / (1 + snr))) / 2
    return p**branches * sum(math.comb(branches - 1 + k, k) * (1 - p) ** k for k in range(branches))


def uncoded_link(points, method, tx, rx, symbols=1, **kwargs):
    return e2e.Link(
        [e2e.Mapper(points), e2e.SplitAntennas(tx)],
        [e2e.MIMOFading(tx, rx, returns_state=True, seed=1), e2e.AWGN(seed=2)],
        [e2e.MIMODetector(points, method), e2e.MergeAntennas()],
        num_bits=points.m * tx * symbols,
        **kwargs,
    )


@pytest.mark.parametrize(
    ("method", "tx", "rx"), [pytest.param("lmmse", 1, 2, marks=pytest.mark.slow), ("zf", 2, 4)]
)
def test_diversity_is_that_of_maximum_ratio_combining_and_eb_counts_all_antennas(method, tx, rx):
    link = uncoded_link(e2e.Constellation.qam(2), method, tx, rx, symbols=50)
    assert link.no(0.0) == pytest.approx(0.5, rel=1e-3)
    rates = e2e.simulate(link, [2.0], max_blocks=2000, min_block_errors=None, seed=1)
    expected = mrc_error_rate(10**0.2, rx - tx + 1)
    # The errors within a vector depend on one another, so count each vector as one trial.
    assert rates.ber[0] == pytest.approx(expected, abs=4 * math.sqrt(expected / (2000 * 50)))


@pytest.mark.parametrize("method", [*METHODS[:3], pytest.param("ml", marks=pytest.mark.slow)])
def test_singular_channels_and_no_noise_give_finite_llrs_and_gradients(method):
    points = e2e.Constellation.qam(2, trainable=True)
    h = np.stack([np.eye(2), np.zeros((2, 2)), np.full((2, 2), 1e4)], -1)
    h = tf.constant(h, tf.complex64)
    y = tf.reduce_sum(h * tf.gather(points.points, [[1], [2]]), 1)
    with tf.GradientTape() as tape:
        tape.watch([y, h])
        llr = e2e.MIMODetector(points, method)(y, 0.0, h=h)
    assert all(np.isfinite(x).all() for x in (llr, *tape.gradient(llr, [y, h, *points.weights])))
    np.testing.assert_array_equal(llr[:, :2] > 0, [[0, 1], [1, 0]])
    np.testing.assert_allclose(llr[:, 2:4], 0, atol=1e-6)


@pytest.mark.slow
@each_method
def test_xla_agrees_and_the_gradient_is_the_slope(method):
    points = e2e.Constellation.psk(3, dtype="float64")
    detector = e2e.MIMODetector(points, method, iterations=3)
    y, h, prior = received(points, 3, 2, 4, 0.5)
    dy, dh, dprior = received(points, 3, 2, 4, 0.5, seed=2)

    def total(t):
        c = tf.complex(t, 0 * t)
        llr = detector(y + c * dy, 0.5 + t, h=h + c * dh, prior=prior + t * dprior)
        return tf.reduce_sum(tf.sin(llr))

    t = tf.constant(0, tf.float64)
    with tf.GradientTape() as tape:
        tape.watch(t)
        value = total(t)
    slope = (total(t + 1e-6) - total(t - 1e-6)) / 2e-6
    np.testing.assert_allclose(tape.gradient(value, t), slope, rtol=1e-4)
    np.testing.assert_allclose(tf.function(total, jit_compile=True)(t), value, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["ep", "ml"])
def test_a_saved_link_runs_in_a_graph_with_any_batch_size(method, tmp_path):
    uncoded_link(e2e.Constellation.qam(2), method, 2, 4, 3, ebno_db=30.0).save(tmp_path / "a.keras")
    link = keras.saving.load_model(tmp_path / "a.keras")
    assert link.receiver[0].method == method
    assert link.receiver[0].constellation is link.transmitter[0].constellation
    bits = np.random.default_rng(1).integers(0, 2, (7, 12))
    np.testing.assert_array_equal(link.predict(bits, batch_size=4, verbose=0) > 0, bits)


@pytest.mark.slow
def test_points_train_through_the_detector():
    points = e2e.Constellation([1, 0.8 + 0.2j, -1, -0.8 - 0.2j], trainable=True)
    link = uncoded_link(points, "lmmse", 2, 4, ebno_db=3.0)
    link.compile(keras.optimizers.Adam(0.03))
    link.fit(e2e.random_bits(500, 4), steps_per_epoch=200, verbose=0)
    c = points.points.numpy()
    assert np.sort(np.abs(c - c[:, None]).ravel())[4] > 1.3  # QPSK has 1.41.


@pytest.mark.parametrize(
    ("method", "y", "h", "cause"),
    [
        ("lmmse", (5, 8, 4), (5, 8, 4, 2), r"antennas before time, got \(5, 8, 4\)"),
        ("lmmse", (5, 4, 8), (5, 2, 4, 8), r"`h` \[..., rx, tx, n\]"),
        ("lmmse", (5, 8), (5, 8), "use `LMMSEEqualizer`"),
        ("lmmse", (4, 8), None, "needs the channel matrices `h`"),
        ("zf", (2, 8), (2, 4, 8), "a receive antenna for each stream, got 2 for 4"),
        ("ml", (8, 1), (8, 8, 1), r'search 2\^32 vectors.*`method="ep"`'),
    ],
)
def test_bad_input_is_named(method, y, h, cause):
    with pytest.raises(ValueError, match=cause):
        e2e.MIMODetector(e2e.Constellation.qam(4), method)(np.ones(y), 0.1, h=h and np.ones(h))
