import itertools

import hypothesis
import hypothesis.strategies as st
import keras
import numpy as np
import pytest
import tensorflow as tf
from scipy.special import logsumexp

import e2ecomms as e2e

WIFI = e2e.LDPCCode.wifi(648, "1/2")
SMALL = e2e.LDPCCode([[1, 1, 0, 1, 1, 0, 0, 0], [1, 0, 1, 1, 0, 1, 0, 1], [0, 1, 1, 1, 0, 0, 1, 1]])
# Punctured (0, 1), shortened (2) and repeated (5, 9) bits.
ODD = e2e.LDPCCode(
    WIFI.H,
    transmitted=[*range(3, 648), 5, 9, 9],
    shortened=[2],
    info_positions=[0, 1, *range(3, 324)],
)
QAM = e2e.Constellation.qam(4)
SHUFFLE = e2e.Interleaver.random(648, seed=1)


def received(code, points, no, rows, interleaver=None):
    bits = np.random.default_rng(1).integers(0, 2, (rows, code.k))
    sent = e2e.LDPCEncoder(code)(bits)
    sent = sent if interleaver is None else interleaver(sent)
    return bits, sent.numpy(), e2e.AWGN(seed=2)(e2e.Mapper(points)(sent, no), no)


def algorithm_1(H, points, order, y, no, iterations):
    """The paper's algorithm on one codeword: the demapper's and the decoder's LLRs."""
    m = len(points).bit_length() - 1
    labels = np.array(list(itertools.product([0, 1], repeat=m)))
    prior, messages, history = np.zeros(H.shape[1]), np.zeros(H.shape), []
    for _ in range(iterations):
        metric = -(np.abs(y[:, None] - points) ** 2) / no + prior.reshape(-1, m) @ labels.T
        sides = [[logsumexp(metric[:, bit == b], 1) for bit in labels.T] for b in (0, 1)]
        demapped = np.subtract(sides[1], sides[0]).T.ravel()
        extrinsic = (demapped - prior)[np.argsort(order)]
        soft = np.where(H, -np.tanh((extrinsic + messages.sum(0) - messages) / 2), 1)
        messages = -2.0 * H * np.arctanh(soft.prod(1, keepdims=True) / soft)
        prior = messages.sum(0)[order]
        history.append((demapped, (extrinsic + messages.sum(0))[order]))
    return np.transpose(history, (1, 0, 2))


def test_it_is_the_papers_algorithm():
    _, _, y = received(WIFI, QAM, 0.3, 2, SHUFFLE)
    decoder = e2e.BPDecoder(WIFI, returns="codeword")
    receiver = e2e.IDDReceiver(e2e.Demapper(QAM), decoder, 4, interleaver=SHUFFLE)
    demapped, decoded = algorithm_1(
        WIFI.H.toarray(), QAM.points.numpy(), SHUFFLE.permutation, y[1].numpy(), 0.3, 4
    )
    trace = receiver.unroll(y, 0.3)
    np.testing.assert_allclose(trace.demapper[:, 1], demapped, atol=1e-3)
    np.testing.assert_allclose(trace.decoder[:, 1], decoded, atol=1e-3)
    np.testing.assert_allclose(SHUFFLE(receiver(y, 0.3))[1], decoded[-1], atol=1e-3)
    feedback = trace.decoder - (trace.demapper - trace.prior)
    np.testing.assert_allclose(trace.prior[1:], feedback[:-1], atol=1e-4)
    assert not np.any(trace.prior[0])


@pytest.mark.parametrize("native", [True, False])
def test_one_iteration_is_demapper_plus_decoder(native):
    _, _, y = received(WIFI, QAM, 0.22, 20, SHUFFLE)
    demapper, decoder = e2e.Demapper(QAM), e2e.BPDecoder(WIFI, iterations=8)
    receiver = e2e.IDDReceiver(demapper, decoder, 1, 8, SHUFFLE, native=native)
    expected = decoder(e2e.Deinterleaver(SHUFFLE)(demapper(y, 0.22)))
    np.testing.assert_allclose(receiver(y, 0.22), expected, rtol=1e-3, atol=2e-3)


def test_messages_persist_so_that_gray_qpsk_gives_plain_bp():
    qpsk = e2e.Constellation.qam(2)
    _, _, y = received(WIFI, qpsk, 0.65, 20)
    decoder = e2e.BPDecoder(WIFI, iterations=9)
    found = e2e.IDDReceiver(e2e.Demapper(qpsk), decoder, 3, 3)(y, 0.65)
    np.testing.assert_allclose(found, decoder(e2e.Demapper(qpsk)(y, 0.65)), rtol=1e-3, atol=2e-3)


@pytest.mark.parametrize(
    ("code", "points", "no", "method", "settings"),
    [
        (WIFI, QAM, 0.22, "app", {}),
        (ODD, e2e.Constellation.apsk(8), 0.03, "app", {"returns": "codeword"}),
        (ODD, e2e.Constellation.psk(3), 0.3, "app", {"schedule": "layered", "weighted": True}),
        (WIFI, e2e.Constellation.pam(1), 1.2, "app", {"early_stop": False}),
        (WIFI, e2e.Constellation.qam(6), 0.002, "app", {"early_stop": False}),
        (WIFI, e2e.Constellation.pam(2), 0.4, "maxlog", {"rule": "min-sum", "scale": 0.8}),
    ],
)
def test_the_kernel_agrees_with_the_loop(instruction_set, code, points, no, method, settings):
    no = no * np.random.default_rng(0).uniform(0.7, 1.3, (37, 648 // points.m))
    _, _, y = received(code, points, no, 37, SHUFFLE)
    decoder = e2e.BPDecoder(code, **settings)
    for weights in decoder.weights:
        weights.assign(np.random.default_rng(3).uniform(0.8, 1, weights.shape))
    parts = e2e.Demapper(points, method), decoder, 4, 2, SHUFFLE
    found = e2e.IDDReceiver(*parts)(y, no)
    np.testing.assert_allclose(
        found, e2e.IDDReceiver(*parts, native=False)(y, no), rtol=2e-3, atol=5e-3
    )
    np.testing.assert_array_equal(found[20:23], e2e.IDDReceiver(*parts)(y[20:23], no[20:23]))


@pytest.mark.parametrize(("m", "symbols", "no"), [(8, 20, 0.03), (10, 20, 0.01), (12, 300, 0.003)])
def test_the_kernel_is_exact_for_sure_priors_and_large_matrices(instruction_set, m, symbols, no):
    """A repetition code soon has priors too sure for a float. The last matrix is not kept."""
    n, points = m * symbols, e2e.Constellation.qam(m)
    rings = [np.roll(np.eye(n, dtype=bool), shift, 1) for shift in (0, m + 1)]
    code = e2e.LDPCCode((rings[0] | rings[1])[:-1])
    _, _, y = received(code, points, no, 3)
    decoder = e2e.BPDecoder(code, early_stop=False, returns="codeword")
    parts = e2e.Demapper(points), decoder, 3, 4
    found, expected = (e2e.IDDReceiver(*parts, native=on)(y, no) for on in (True, False))
    np.testing.assert_allclose(found, expected, rtol=1e-4, atol=5e-3)


@pytest.mark.slow
@hypothesis.given(st.sampled_from([1, 2, 4, 8]), st.floats(-8, 2), st.integers(0, 20))
def test_the_kernel_agrees_at_any_noise_and_batch_size(m, exponent, rows):
    points, no = e2e.Constellation.psk(m) if m < 4 else e2e.Constellation.qam(m), 10**exponent
    _, _, y = received(SMALL, points, no, rows)
    parts = e2e.Demapper(points), e2e.BPDecoder(SMALL), 3
    found, expected = (e2e.IDDReceiver(*parts, native=on)(y, no) for on in (True, False))
    np.testing.assert_allclose(found, expected, rtol=2e-3, atol=5e-3, equal_nan=False)


class Counting(keras.layers.Layer):
    """The exact demapper, which notes how many codewords each call had."""

    def __init__(self):
        super().__init__()
        self.inner, self.note = e2e.Demapper(QAM), (rows := []).append
        self.rows = lambda: rows
        self.built = True

    def call(self, y, no=None, prior=None):
        self.note(len(y))
        return self.inner(y, no, prior)


def test_a_finished_codeword_is_left_as_it_is_and_costs_nothing_more():
    no = np.linspace(0.1, 0.2, 12)
    _, _, y = received(WIFI, QAM, no, 12)
    receiver = e2e.IDDReceiver(Counting(), e2e.BPDecoder(WIFI, returns="codeword"), 20)
    found, rows = receiver(y, no), list(receiver.demapper.rows())
    every = receiver.unroll(y, no).output.numpy()
    valid = ~np.any((every > 0).astype(int) @ WIFI.H.toarray().T % 2, -1)
    first = valid.argmax(0)
    assert valid.any(0).all()
    assert len(set(first)) > 2
    assert rows == [np.sum(first >= i) for i in range(first.max() + 1)]
    np.testing.assert_allclose(found, every[first, np.arange(12)], rtol=1e-5, atol=1e-5)


@pytest.mark.slow
def test_xla_and_export_give_the_same(tmp_path):
    no = np.array([0.05, 0.5, 1, 2, 4], "float32")
    _, _, y = received(SMALL, QAM, no, 5)
    receiver = e2e.IDDReceiver(e2e.Demapper(QAM), e2e.BPDecoder(SMALL), 6)
    inputs = keras.Input([2], dtype="complex64"), keras.Input([])
    keras.Model(inputs, receiver(*inputs)).export(tmp_path / "model", verbose=False)
    loaded = tf.saved_model.load(tmp_path / "model")
    served = loaded.serve((y, no))
    compiled = tf.function(receiver, jit_compile=True)(y, no)
    for found in (served, compiled):
        np.testing.assert_allclose(found, receiver(y, no), rtol=1e-3, atol=1e-3)


@pytest.mark.slow
def test_a_list_gives_each_iteration_its_demapper(tmp_path):
    first, later = e2e.NeuralDemapper(4, units=[4]), e2e.Demapper(QAM)
    _, _, y = received(WIFI, QAM, 0.3, 3)
    receiver = e2e.IDDReceiver([first, later, later], e2e.BPDecoder(WIFI), 3, no=0.3)
    trace = receiver.unroll(y)
    for demapper, prior, llr in zip([first, later, later], *trace[:2], strict=True):
        np.testing.assert_allclose(llr, demapper(y, 0.3, prior), atol=1e-5)
    keras.Sequential([keras.Input([162], dtype="complex64"), receiver]).save(tmp_path / "a.keras")
    loaded = keras.saving.load_model(tmp_path / "a.keras")
    np.testing.assert_allclose(loaded.predict_on_batch(y), trace.output[-1], atol=1e-4)
    assert loaded.layers[0].demapper[1] is loaded.layers[0].demapper[2]


class Convolution(keras.layers.Layer):
    """A demapper with memory, whose weights are made on its first call."""

    def build(self, shape):
        self.filter = keras.layers.Conv1D(1, 3, padding="same", activation="tanh", dtype="float64")

    def call(self, y, no=None, prior=None):
        return prior + self.filter(tf.stack([y / no, prior], -1))[..., 0]


@pytest.mark.slow
def test_the_gradient_through_all_iterations_matches_finite_differences():
    decoder = e2e.BPDecoder(SMALL, rule="min-sum", weighted=True, dtype="float64")
    receiver = e2e.IDDReceiver(Convolution(dtype="float64"), decoder, 3)
    y = tf.constant(np.random.default_rng(0).normal(size=(2, 8)))

    @tf.function
    def loss_and_gradients():
        with tf.GradientTape() as tape:
            loss = tf.reduce_sum(tf.sin(receiver.unroll(y, 0.5, training=True).demapper))
        return loss, tape.gradient(loss, receiver.trainable_weights)

    loss, gradients = loss_and_gradients()
    assert len(gradients) == 3
    for weight, gradient in zip(receiver.trainable_weights, gradients, strict=True):
        step = np.random.default_rng(1).normal(0, 1e-7, weight.shape)
        weight.assign_add(step)
        assert float(loss_and_gradients()[0] - loss) == pytest.approx(
            np.sum(gradient * step), rel=1e-3
        )
        weight.assign_sub(step)


@pytest.mark.parametrize("native", [True, False])
def test_no_noise_gives_finite_and_right_llrs(native):
    bits, _, y = received(WIFI, QAM, 0.0, 2)
    decoder = e2e.BPDecoder(WIFI, early_stop=False, rule="min-sum")
    llr = e2e.IDDReceiver(e2e.Demapper(QAM, no=0.0), decoder, 10, native=native)(y)
    assert np.isfinite(llr).all()
    np.testing.assert_array_equal(llr > 0, bits)


def test_points_may_depend_on_each_codewords_noise():
    points, no = e2e.NeuralConstellation(4), np.array([0.1, 0.2])
    for weight in points.trainable_weights:
        weight.assign_add(np.random.default_rng(0).normal(0, 0.02, weight.shape))
    _, _, y = received(WIFI, points, no, 2)
    receiver = e2e.IDDReceiver(e2e.Demapper(points), e2e.BPDecoder(WIFI), 2)
    np.testing.assert_allclose(receiver(y, no)[1], receiver(y[1], 0.2), rtol=1e-3, atol=2e-3)


@pytest.mark.parametrize(
    ("change", "error", "text"),
    [
        ({"demapper": e2e.Demapper}, TypeError, "`demapper` must be a layer"),
        ({"demapper": keras.layers.Dense(8)}, TypeError, r"`demapper` must take `\(y, no, prior"),
        ({"demapper": [e2e.Demapper(QAM)]}, ValueError, "each of the 40 `iterations`, got 1"),
        ({"decoder": SMALL}, TypeError, "`decoder` must be a `BPDecoder`"),
        ({"iterations": 0}, ValueError, "`iterations` must be at least 1"),
        ({"bp_iterations": 1.5}, ValueError, "`bp_iterations` must be an integer"),
        ({"interleaver": SHUFFLE}, ValueError, "length 8, got 648"),
    ],
)
def test_bad_settings_are_named(change, error, text):
    with pytest.raises(error, match=text):
        e2e.IDDReceiver(
            **{"demapper": e2e.Demapper(QAM), "decoder": e2e.BPDecoder(SMALL), **change}
        )


def test_bad_inputs_are_named():
    receiver = e2e.IDDReceiver(e2e.Demapper(QAM), e2e.BPDecoder(SMALL))
    with pytest.raises(ValueError, match="one codeword of 8 bits, got 3 symbols"):
        receiver(np.ones(3), 0.1)
    with pytest.raises(ValueError, match="`y` must be finite"):
        receiver([1, np.nan], 0.1)
    with pytest.raises(ValueError, match="needs the noise variance"):
        receiver(np.ones(2))
