"""The C++ kernel, in every build that this machine can run."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import tensorflow as tf
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import e2ecomms as e2e
from e2ecomms.codes.ldpc.bp import kernel
from e2ecomms.codes.ldpc.bp.graph import Graph
from e2ecomms.codes.ldpc.bp.settings import BPSettings
from e2ecomms.core import native
from tests.codes.ldpc.bp import plain
from tests.codes.ldpc.bp.plain import H7, VARIANTS, assert_same, awkward_code, received


@pytest.fixture(scope="module")
def wifi():
    code = e2e.LDPCCode.wifi(648, "1/2")
    return code, received(code, 75, variance=0.65)


@pytest.fixture(scope="module", params=VARIANTS.values(), ids=VARIANTS.keys())
def defined(request, wifi):
    code, llr = wifi
    return request.param, e2e.BPDecoder(code, 8, native=False, **request.param).resume(llr)


def test_kernel_and_definition_agree(instruction_set, wifi, defined):
    (code, llr), (variant, expected) = wifi, defined
    assert 0 < np.mean(expected.done) < 1
    decoder = e2e.BPDecoder(code, 8, **variant)
    found = [*decoder.resume(llr), decoder(llr)]
    assert_same(found, [*expected, expected.info], tolerance=1e-3)
    np.testing.assert_array_equal(found[-1] > 0, expected.info > 0)


@pytest.mark.parametrize("early_stop", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
def test_kernel_agrees_with_the_textbook(instruction_set, variant, early_stop, weighted):
    code, rng = awkward_code(), np.random.default_rng(1)
    decoder = e2e.BPDecoder(code, 5, early_stop=early_stop, weighted=weighted, **variant)
    if weighted:
        decoder.edge_weights.assign(rng.uniform(0.5, 1.2, code.H.nnz))
    llr, messages = received(code, 37), np.float32(rng.normal(size=(37, code.H.nnz)))
    assert_same(decoder.resume(llr, messages), plain.decode(decoder, llr, messages))
    assert_same([decoder(llr)], [plain.decode(decoder, llr)[1]])


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.integers(0, 2**32), st.integers(1, 6), st.integers(1, 40), st.sampled_from([1, 10, 300]))
def test_sum_product_on_any_matrix(instruction_set, seed, checks, batch, size):
    rng = np.random.default_rng(seed)
    code = e2e.LDPCCode(rng.random((checks, checks + rng.integers(1, 30))) < rng.random())
    llr = np.float32(rng.normal(0, size, (batch, code.n)) * (rng.random((batch, code.n)) < 0.9))
    decoder = e2e.BPDecoder(code, 2, early_stop=False, returns="codeword")
    assert_same([decoder(llr)], plain.decode(decoder, llr)[:1])


@pytest.mark.parametrize("degree", range(3, 11))
def test_a_check_is_right_for_llrs_of_any_size(instruction_set, degree):
    rng, sizes = np.random.default_rng(degree), [0, 0.01, 1, 8, 19, 25, 33, 34, 70, 100]
    llr = rng.choice(sizes, (400, degree))
    llr[:100] = rng.choice(sizes[-4:], (100, 1))  # All products at the end of their range.
    llr = np.float32(llr * np.where(rng.random(llr.shape) < rng.random((400, 1)), 1, -1))
    decoder = e2e.BPDecoder(e2e.LDPCCode([[1] * degree]), 2, early_stop=False, returns="codeword")
    np.testing.assert_allclose(decoder(llr), plain.decode(decoder, llr)[0], rtol=1e-6, atol=5e-5)


@pytest.mark.parametrize("degree", [1, 2, 4, 5, 13])
def test_messages_can_outweigh_a_channel_llr_beyond_the_range_of_a_ratio(instruction_set, degree):
    code = e2e.LDPCCode(np.hstack([np.ones((degree, 1), int), np.eye(degree, dtype=int)]))
    first = np.array([0, 30, 80, 86, 90, 130, 170, 180, 250, 1e4])
    llr = np.hstack([np.r_[first, -first][:, None], np.full((20, degree), 25.0)])
    llr = np.float32(np.vstack([llr, -llr]))
    decoder = e2e.BPDecoder(code, 3, early_stop=False, returns="codeword")
    np.testing.assert_allclose(decoder(llr), plain.decode(decoder, llr)[0], rtol=1e-6, atol=5e-5)


def test_bits_that_stay_erased_get_exactly_zero(instruction_set, wifi):
    code, llr = wifi
    llr = llr * (np.random.default_rng(0).random(llr.shape) < 0.4)
    decoder = e2e.BPDecoder(code, 1, returns="codeword")
    erased = plain.decode(decoder, llr)[0] == 0
    assert erased.mean() > 0.3
    np.testing.assert_array_equal(decoder(llr).numpy()[erased], 0)


@pytest.mark.parametrize(
    "chosen", [{}, {"rule": "min-sum"}, {"rule": "min-sum", "message_bits": 8}]
)
@pytest.mark.parametrize("transmitted", [[0, 1], [1, 1]])
def test_a_graph_refuses_nan(instruction_set, chosen, transmitted):
    decode = tf.function(e2e.BPDecoder(e2e.LDPCCode([[1, 1]], transmitted=transmitted), **chosen))
    with pytest.raises(tf.errors.InvalidArgumentError, match="`llr` must hold no NaN"):
        decode(tf.constant([[np.inf, -np.inf], [0, np.nan]]))


def test_a_result_depends_on_neither_batch_nor_threads(instruction_set, wifi, variant, monkeypatch):
    code, llr = wifi
    decoder = e2e.BPDecoder(code, 12, **variant)
    messages = decoder.resume(llr, iterations=1).messages.numpy()

    def decode(rows):
        return decoder(llr[rows]), *decoder.resume(llr[rows], messages[rows])

    whole = [x.numpy() for x in decode(slice(None))]
    order = np.random.default_rng(0).permutation(len(llr))
    for threads, size in [(1, 75), (3, 75), (7, 33), (2, 17), (2, 1), (2, 0)]:
        monkeypatch.setattr(native, "threads", lambda threads=threads: threads)
        for found, expected in zip(decode(order[:size]), whole, strict=True):
            np.testing.assert_array_equal(found, expected[order[:size]])


def test_one_decoder_serves_several_python_threads(instruction_set, wifi):
    code, llr = wifi
    decoder = e2e.BPDecoder(code)
    expected = decoder(llr)
    with ThreadPoolExecutor(4) as pool:
        for i, found in enumerate(pool.map(decoder, [llr[i:] for i in range(8)])):
            np.testing.assert_array_equal(found, expected[i:])


@pytest.mark.parametrize("allowed", [False, True])
def test_native_decides_whether_the_kernel_runs(instruction_set, allowed):
    decoder = e2e.BPDecoder(e2e.LDPCCode([[1, 1]]), 1, native=allowed)
    graph = tf.function(decoder).get_concrete_function(tf.TensorSpec([None, 2])).graph
    assert any("PyFunc" in op.type for op in graph.get_operations()) == allowed


@pytest.mark.parametrize(
    ("field", "place", "value"),
    [
        ("edge_column", 3, 7),
        ("transmitted", 0, -1),
        ("info", 1, 7),
        ("check_start", 1, 9),
        ("check_start", 3, 13),
    ],
)
def test_a_damaged_graph_is_refused(instruction_set, field, place, value):
    graph = Graph(e2e.LDPCCode(H7))
    getattr(graph, field)[place] = value
    chosen = BPSettings(1, False, 1, 0, False, False, ("info",))
    with pytest.raises(ValueError, match="The kernel `bp_decode` was given"):
        kernel.run_kernel(graph, chosen, {"llr": tf.ones([1, 7])})
