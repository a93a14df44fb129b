import numpy as np
import pytest
import tensorflow as tf

import e2ecomms as e2e


@pytest.mark.parametrize(("coherence", "distinct"), [(1, 5), (2, 3), (None, 1)])
def test_the_output_is_the_matrix_times_the_input(coherence, distinct):
    x = np.random.default_rng(1).normal(size=(4, 2, 5, 2)) @ [1, 1j]
    y, state = e2e.MIMOFading(2, 3, True, coherence=coherence)(x)
    h = state["h"].numpy()
    assert h.shape == (4, 3, 2, 5 if coherence else 1)
    assert len(np.unique(h)) == 4 * 3 * 2 * distinct
    np.testing.assert_allclose(y, np.einsum("brtn,btn->brn", h, x), atol=1e-5)


@pytest.mark.parametrize("coherence", [1, 2])
@pytest.mark.parametrize("shape", [(3, 37), (2, 0, 3, 5), (20, 3, 200)])
def test_the_kernels_give_the_definition_s_draws_and_gradient(instruction_set, shape, coherence):
    x = tf.constant(np.random.default_rng(1).normal(size=(*shape, 2)) @ [1, 1j], tf.complex64)

    def run(native):
        with tf.GradientTape() as tape:
            tape.watch(x)
            y, state = e2e.MIMOFading(3, 2, True, coherence=coherence, seed=1, native=native)(x)
        return y, state["h"], tape.gradient(y, x, y)

    for found, expected in zip(run(True), run(False), strict=True):
        np.testing.assert_allclose(found, expected, atol=2e-4)


def test_the_covariance_is_the_kronecker_product_also_after_saving():
    tx, rx = np.array([[1, 0.6j], [-0.6j, 1]]), 0.8 ** np.abs(np.arange(3) - np.arange(3)[:, None])
    channel = e2e.MIMOFading(2, 3, True, tx_correlation=tx, rx_correlation=0.8, seed=1)
    channel = e2e.MIMOFading.from_config(channel.get_config())
    h = channel(np.ones((2, 40_000)))[1]["h"].numpy().reshape(6, -1)
    five_sigma = 5 / np.sqrt(h.shape[1])
    np.testing.assert_allclose(h @ h.conj().T / h.shape[1], np.kron(rx, tx.T), atol=five_sigma)
    np.testing.assert_allclose(h @ h.T / h.shape[1], 0, atol=1.5 * five_sigma)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: e2e.MIMOFading(2, 4)(np.ones((8, 100, 2))), r"\[..., 2, n\].*\(8, 100, 2\)"),
        (lambda: e2e.MIMOFading(2, 4)(np.ones(2)), r"`SplitAntennas\(2\)`"),
        (lambda: e2e.MIMOFading(2, 4, rx_correlation=np.eye(2)), "must be a 4 x 4 matrix"),
        (lambda: e2e.MIMOFading(2, 4, tx_correlation=2 * np.eye(2)), "ones on its diagonal"),
        (lambda: e2e.MIMOFading(2, 4, tx_correlation=[[1, 2], [2, 1]]), "`tx_corr.*semidefinite"),
        (lambda: e2e.SplitAntennas(4)(np.ones(6)), "a multiple of 4 entries, got 6"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


def test_a_batch_does_not_pass_for_the_antennas_of_a_link():
    qpsk = e2e.Constellation.qam(2)
    receiver = [e2e.MIMODetector(qpsk), e2e.MergeAntennas()]
    link = e2e.Link(e2e.Mapper(qpsk), e2e.MIMOFading(2, 2, True), receiver, num_bits=8)
    with pytest.raises((ValueError, RuntimeError), match=r"`SplitAntennas\(2\)`"):
        link(np.ones((2, 8)), ebno_db=3.0)
