import keras
import numpy as np
import pytest
import tensorflow as tf
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.special import logsumexp

import e2ecomms as e2e
from e2ecomms.core.bits import label_bits

QAM = e2e.Constellation.qam(4)


def brute_force(points, probabilities, y, no, prior=None, method="app"):
    """Bayes's rule in float64, for flat `y`."""
    points = np.asarray(points, complex)
    bits = label_bits(len(points).bit_length() - 1)
    with np.errstate(divide="ignore"):
        metric = np.log(probabilities) - np.abs(y[:, None] - points) ** 2 / no
    if prior is not None:
        metric = metric + np.reshape(prior, (len(y), -1)) @ bits.T
    reduce = logsumexp if method == "app" else np.max
    sides = [[reduce(metric[:, b == value], 1) for b in bits.T] for value in (0, 1)]
    return (np.array(sides[1]) - sides[0]).T.ravel()


def received(rng, count):
    return (rng.normal(size=(count, 2)) @ [0.7, 0.7j]).astype(np.complex64)


def shaped(kind, rng):
    """Points and probabilities. Only a product on a grid may be demapped axis by axis."""
    qam = e2e.Constellation.qam(6).points.numpy()
    real, imag = (np.unique(part, return_inverse=True)[1] for part in (qam.real, qam.imag))
    product = rng.uniform(0.01, 1, 8)[real] * rng.uniform(0.01, 1, 8)[imag]
    return {
        "product": (qam, product),
        "product with zeros": (qam, product * (real != 3) * (imag != 7)),
        "one point off": (qam, product * np.where(np.arange(64) == 37, 1.05, 1)),
        "one zero": (qam, product * (np.arange(64) != 0)),
        "any": (received(rng, 8), rng.dirichlet(np.ones(8))),
    }[kind]


KINDS = ["product", "product with zeros", "one point off", "one zero", "any"]


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=25)
@given(
    kind=st.sampled_from(KINDS),
    count=st.integers(1, 100),
    no=st.sampled_from([3e-3, 0.1, 10]),
    strength=st.sampled_from([None, 3]),
    method=st.sampled_from(["app", "maxlog"]),
)
def test_the_kernel_follows_bayes(instruction_set, kind, count, no, strength, method):
    rng = np.random.default_rng(count)
    values, probabilities = shaped(kind, rng)
    points, y = e2e.Constellation(values, probabilities), received(rng, count)
    prior = strength and rng.normal(0, strength, count * points.m)
    expected = brute_force(points.points, probabilities, y, no, prior, method)
    np.testing.assert_allclose(e2e.Demapper(points, method)(y, no, prior), expected, 1e-5, 2e-3)


@pytest.mark.slow
def test_the_definition_follows_bayes_with_probabilities_for_each_noise_variance():
    rng = np.random.default_rng(1)
    points = e2e.NeuralConstellation(3, learns="both")
    points.set_weights([rng.normal(0, 0.3, w.shape) for w in points.get_weights()])
    y, no, prior = received(rng, 6).reshape(2, 3), [0.05, 0.9], rng.normal(0, 3, (2, 9))
    found = e2e.Demapper(points)(y, no, prior)
    for row, variance in enumerate(no):
        values, probabilities = points.points_at(variance), points.probabilities_at(variance)
        assert np.abs(values) ** 2 @ probabilities.numpy() == pytest.approx(1, rel=1e-5)
        expected = brute_force(values, probabilities, y[row], variance, prior[row])
        np.testing.assert_allclose(found[row], expected, 1e-4, 1e-4)
    assert not np.allclose(*map(points.probabilities_at, no), atol=0.01)


@pytest.mark.parametrize("native", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_the_gradient_reaches_points_and_probabilities(native):
    rng = np.random.default_rng(2)
    points = e2e.Constellation(*shaped("any", rng), learns="both")
    y, upstream = received(rng, 40), rng.normal(size=(40, 3)).astype("f")
    with tf.GradientTape(persistent=True) as tape:
        ours = tf.reduce_sum(e2e.Demapper(points, native=native)(y, 0.3) * upstream.ravel())
        terms = points.probabilities * tf.exp(-(tf.abs(y[:, None] - points.points) ** 2) / 0.3)
        ones = label_bits(3).astype("f")
        exact = tf.reduce_sum(tf.math.log(terms @ ones / (terms @ (1 - ones))) * upstream)
    for weight in (points.coordinates, points.logits):
        np.testing.assert_allclose(*(tape.gradient(x, weight) for x in (ours, exact)), 1e-3, 1e-3)


def test_a_bit_that_is_never_one_gets_a_finite_llr():
    llr = e2e.Demapper(e2e.Constellation.pam(2, probabilities=[1, 0, 1, 0]))([0.25], 1.0).numpy()
    assert llr[0] == pytest.approx(-1)  # What is left is BPSK.
    assert -np.inf < llr[1] < -1000


@pytest.mark.parametrize("method", ["app", "maxlog"])
def test_the_idd_kernel_counts_the_probabilities_once(instruction_set, method):
    rng, code = np.random.default_rng(3), e2e.LDPCCode.wifi(648, "1/2")
    probabilities = rng.dirichlet(np.ones(16)) * (np.arange(16) != 5)
    points, y = e2e.Constellation(QAM.points, probabilities), received(rng, 162)
    decoder = e2e.BPDecoder(code, returns="codeword", early_stop=False)
    prior, messages = np.zeros(648), tf.zeros([1, code.H.nnz])
    for _ in range(3):
        extrinsic = brute_force(points.points, probabilities, y, 0.5, prior, method) - prior
        decoded, _, messages = decoder.resume(np.float32(extrinsic[None]), messages, 1)[:3]
        prior = decoded.numpy()[0] - extrinsic
    found = e2e.IDDReceiver(e2e.Demapper(points, method), decoder, 3)(y, 0.5)
    np.testing.assert_allclose(found, decoded[0], 1e-3, 1e-3)


@pytest.mark.parametrize("entropy", [2, 2.001, 3.2, 4])
def test_maxwell_boltzmann_has_the_entropy_and_unit_mean_energy(entropy):
    points = QAM.maxwell_boltzmann(entropy)
    energies, probabilities = np.abs(points.points) ** 2, points.probabilities.numpy()
    assert float(points.entropy) == pytest.approx(entropy, abs=1e-5)
    assert energies @ probabilities == pytest.approx(1, rel=1e-5)
    if entropy > 2:
        assert np.polyfit(energies, np.log(probabilities), 1, full=True)[1] < 1e-8


@pytest.mark.parametrize(
    ("learns", "names"),
    [(None, ["coordinates"]), ("probabilities", ["logits"]), ("both", ["coordinates", "logits"])],
)
def test_only_what_it_learns_is_trained_also_after_freezing_and_saving(learns, names):
    points = QAM.maxwell_boltzmann(3, learns=learns)
    assert points.trainable == (learns is not None)
    points.trainable = False
    copy = keras.layers.deserialize(keras.layers.serialize(points))
    np.testing.assert_allclose(copy.probabilities, points.probabilities, 1e-5)
    for one in (points, copy):
        assert not one.trainable_weights
        one.trainable = True
        assert [weight.name for weight in one.trainable_weights] == names


def test_a_uniform_constellation_is_as_it_was_released():
    points = e2e.Constellation([1, -1], True)
    assert points.trainable
    assert len(points.weights) == 1
    np.testing.assert_array_equal(points.probabilities, [0.5, 0.5])
    for one in (points, e2e.NeuralConstellation(1)):
        assert not {"probabilities", "learns"} & one.get_config().keys()


@pytest.mark.parametrize(
    ("call", "error", "text"),
    [
        (lambda: e2e.Constellation([1, -1], [1, 1, 1]), ValueError, r"shape \[2\], got \(3,\)"),
        (lambda: e2e.Constellation([1, -1], [2, -1]), ValueError, "not negative"),
        (lambda: e2e.Constellation([1, -1], [1, np.nan]), ValueError, "must be finite"),
        (lambda: e2e.Constellation([1, -1], "mb"), TypeError, "must be real numbers"),
        (lambda: e2e.Constellation([1, 0], [0, 1]), ValueError, "only the point 0"),
        (lambda: e2e.Constellation([1, -1], learns="all"), ValueError, "`learns` must be one of"),
        (lambda: QAM.maxwell_boltzmann(1.5), ValueError, "between 2 bits .* and 4"),
    ],
)
def test_bad_input_is_named(call, error, text):
    with pytest.raises(error, match=text):
        call()
