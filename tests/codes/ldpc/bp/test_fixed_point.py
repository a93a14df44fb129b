"""Min-sum with `message_bits`. Every comparison with `integer.py` is bit for bit."""

import keras
import numpy as np
import pytest
import tensorflow as tf
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import e2ecomms as e2e
from e2ecomms.core import native
from tests.codes.ldpc.bp import integer
from tests.codes.ldpc.bp.plain import H7, awkward_code, received

WIFI = e2e.LDPCCode.wifi(648, "1/2")
SCHEDULES = ["flooding", "layered"]
KINDS = ["messages", "channel", "offsets", "damping"]


def min_sum(code, iterations=3, **chosen):
    return e2e.BPDecoder(code, iterations, "min-sum", **chosen)


def assert_equal(found, expected):
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_array_equal(ours, theirs, strict=True)


def any_llrs(rng, shape, step, limit):
    """Of all sizes, with ties between two steps, zeros and infinities."""
    llr = rng.normal(-0.3, 1, shape) * step * limit ** rng.uniform(0, 1.1, (shape[0], 1))
    special = rng.choice([0, np.inf, -np.inf, step / 2, -2.5 * step, 1e30], shape)
    return np.float32(np.where(rng.random(shape) < 0.1, special, llr))


def any_case(seed, code=None, **given):
    """A decoder with settings of every kind, and arguments for its `resume`."""
    rng = np.random.default_rng(seed)
    if code is None:
        checks = rng.integers(1, 5)
        H = rng.random((checks, checks + rng.integers(1, 25))) < rng.uniform(0.1, 1)
        code = e2e.LDPCCode(H) if rng.random() < 0.7 else awkward_code()
    bits, step = int(rng.choice([8, 16, rng.integers(3, 17)])), rng.choice([1 / 8, 0.3, 2])
    learned = [kind for kind in KINDS if rng.random() < 0.6] if rng.random() < 0.4 else []
    chosen = {
        "iterations": int(rng.integers(1, 5)),
        "schedule": str(rng.choice(SCHEDULES)),
        "early_stop": rng.random() < 0.5,
        "scale": rng.choice([1, 0.75, rng.uniform(0.1, 2)]),
        "offset": rng.choice([0, rng.uniform(0.6, 5) * step]),
        "weighted": learned,
        "shared": str(rng.choice(["iterations", "none"])) if learned else "iterations",
        "damping": rng.choice([0, 0, 0, 0.3]),
        "message_bits": bits,
        "check_bits": int(rng.integers(2, bits)) if rng.random() < 0.3 else None,
        "llr_step": step,
    }
    decoder = min_sum(code, **{**chosen, **given})
    for weight in decoder.weights:
        weight.assign(rng.choice([1, 5]) * rng.uniform(-0.2, 1.2, weight.shape))
    batch, limit = rng.choice([1, 7, 33, 67, 131]), 2 ** (decoder.message_bits - 1)
    carries = decoder.shared == "iterations" and rng.random() < 0.3
    messages = any_llrs(rng, (batch, code.H.nnz), step, limit) if carries else None
    return decoder, any_llrs(rng, (batch, code.n), step, limit), messages


@settings(max_examples=40, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.integers(0, 2**32))
def test_the_kernel_does_what_the_manual_says(instruction_set, seed):
    decoder, llr, messages = any_case(seed)
    assert_equal(decoder.resume(llr, messages), integer.decode(decoder, llr, messages))


@pytest.mark.slow
@settings(max_examples=12, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.integers(0, 2**32))
def test_the_definition_does_what_the_manual_says(uncompiled, seed):
    decoder, llr, messages = any_case(seed, native=False)
    assert_equal(decoder.resume(llr, messages), integer.decode(decoder, llr, messages))


@pytest.mark.slow
@pytest.mark.parametrize(("schedule", "bits"), [("flooding", 16), ("layered", 8)])
def test_the_compiled_definition_rounds_no_differently(schedule, bits):
    chosen = {"schedule": schedule, "message_bits": bits, "check_bits": None, "llr_step": 0.3}
    chosen |= {"iterations": 3, "weighted": KINDS, "scale": 0.8, "offset": 0.5, "native": False}
    decoder, llr, messages = any_case(1, awkward_code((3, 3, 11, 11)), **chosen)
    assert_equal(decoder.resume(llr, messages), integer.decode(decoder, llr, messages))


@pytest.mark.parametrize(("schedule", "bits"), [("flooding", 8), ("layered", 8), ("layered", 16)])
def test_a_5g_code_whose_lanes_are_refilled(instruction_set, monkeypatch, schedule, bits):
    code = e2e.LDPCCode.nr(30, 100)
    decoder = min_sum(code, 4, schedule=schedule, scale=0.8, message_bits=bits)
    llr = received(code, 141, variance=0.8)
    expected = integer.decode(decoder, llr)
    assert 0.1 < np.mean(expected[3]) < 0.9
    assert_equal(decoder.resume(llr), expected)
    monkeypatch.setattr(native, "threads", lambda: 3)
    assert_equal([decoder(llr[::-1]), decoder(llr[:0])], [expected[1][::-1], expected[1][:0]])


@pytest.mark.parametrize("checks", [255, 300])
def test_the_sum_of_a_bit_in_hundreds_of_checks_does_not_overflow(instruction_set, checks):
    code = e2e.LDPCCode(np.ones((checks, 2), int), transmitted=[0] * checks + [1])
    llr = np.float32([[-40] * code.n, [40] * code.n])
    np.testing.assert_array_equal(min_sum(code, 1, message_bits=8)(llr), [[-31.75], [31.75]])


@pytest.mark.parametrize("schedule", SCHEDULES)
def test_resuming_and_unrolling_go_on_exactly(schedule):
    decoder = min_sum(WIFI, 6, schedule=schedule, early_stop=False, message_bits=5, llr_step=0.3)
    llr = received(WIFI, 9, variance=0.5)
    whole = decoder.resume(llr)
    assert np.max(whole.codeword) == pytest.approx(15 * 0.3)
    assert_equal(decoder.resume(llr, decoder.resume(llr, iterations=2).messages, 4), whole)
    assert_equal([x[-1] for x in decoder.unroll(llr)], whole)


@pytest.mark.parametrize("bits", [6, 8, 16])
@pytest.mark.parametrize("schedule", SCHEDULES)
def test_saturation_never_undoes_a_decoded_word(schedule, bits):
    code = e2e.LDPCCode.nr(300, 900)
    decoder = min_sum(code, 50, schedule=schedule, early_stop=False, scale=0.8, message_bits=bits)
    llr = np.vstack([received(code, 16, variance) for variance in (0.6, 0.1, 1e-4)])
    assert np.all(decoder.resume(llr).done)


def test_16_bits_are_close_to_floating_point():
    llr, chosen = received(WIFI, 20), {"scale": 0.75, "early_stop": False}
    found = min_sum(WIFI, message_bits=16, **chosen)(llr)
    np.testing.assert_allclose(found, min_sum(WIFI, **chosen)(llr), atol=0.4)


@pytest.mark.parametrize("schedule", SCHEDULES)
def test_the_gradient_passes_rounding_and_stops_at_saturation(uncompiled, schedule):
    chosen = {"schedule": schedule, "returns": "codeword", "scale": 0.5, "weighted": True}
    decoder = min_sum(e2e.LDPCCode([[1, 1, 1]]), 1, message_bits=5, llr_step=1, **chosen)
    llr = tf.constant([-2.2, -5.9, -40.0])  # As -2, -6 and -15, which get -3, -1 and -1.
    with tf.GradientTape() as tape:
        tape.watch(llr)
        found = decoder(llr)
        loss = tf.reduce_sum(found * [1, 10, 100])
    np.testing.assert_array_equal(found, [-5, -7, -15])
    to_llr, to_weights = tape.gradient(loss, [llr, decoder.edge_weights])
    np.testing.assert_allclose(to_llr, [1 + 10 / 2, 10 + 1 / 2, 0])
    np.testing.assert_allclose(to_weights, [-3, -10, 0])


@pytest.mark.slow
def test_neural_bp_learns_through_the_rounding():
    code = e2e.LinearCode.bch(15, 7)
    decoder = min_sum(code, 2, weighted=True, shared="all", scale=2, message_bits=6)
    model = e2e.NeuralBP(decoder, ebno_db=2.0, seed=1)
    model.compile(keras.optimizers.Adam(0.02), keras.losses.BinaryCrossentropy(from_logits=True))
    bits = e2e.random_bits(256, code.k, seed=1)
    loss = model.fit(bits, steps_per_epoch=10, epochs=5, verbose=0).history["loss"]
    assert loss[-1] < 0.7 * loss[0]
    assert decoder.scale * decoder.edge_weights.numpy() < 1


def test_an_iterative_receiver_feeds_back_what_the_rounded_decoder_added():
    points, decoder = e2e.Constellation.qam(4), min_sum(WIFI, 1, message_bits=6, returns="codeword")
    demapper, rng = e2e.Demapper(points), np.random.default_rng(0)
    sent = e2e.Mapper(points)(e2e.LDPCEncoder(WIFI)(rng.integers(0, 2, (3, WIFI.k))))
    y, no = e2e.AWGN(seed=1)(sent, 0.2), 0.05  # Too low, so that many LLRs saturate.
    prior, messages = np.zeros((3, WIFI.n), np.float32), None
    for _ in range(2):
        extrinsic = demapper(y, no, prior).numpy() - prior
        decoded, _, messages, done = integer.decode(decoder, extrinsic, messages)
        prior = decoded - np.clip(np.rint(2 * extrinsic), -31, 31) / 2
        assert np.abs(extrinsic).max() > 20
        assert not done.any()
    np.testing.assert_array_equal(e2e.IDDReceiver(demapper, decoder, 2)(y, no), decoded)


def test_the_decoder_inside_bp_cnn_can_be_set_to_fixed_point():
    receiver = e2e.BPCNNDecoder(WIFI, keras.layers.Identity(), iterations=2)
    receiver.bp.rule = "min-sum"
    receiver.bp.message_bits = 6
    steps = 2 * receiver(received(WIFI, 3) / -4, 1.2).numpy()
    np.testing.assert_array_equal(steps, np.clip(np.rint(steps), -31, 31))
    assert len(np.unique(steps)) > 10


def test_the_settings_are_live_and_floating_point_saves_as_before():
    decoder, llr = min_sum(e2e.LDPCCode(H7)), np.float32([[0.3, -1.4, 2.2, 0.9, -3.3, 1.1, 0.6]])
    assert not {"message_bits", "check_bits", "llr_step"} & decoder.get_config().keys()
    exact = decoder(llr)
    for bits in (8, 4):  # The default step follows.
        decoder.message_bits = bits
        np.testing.assert_array_equal(decoder(llr), integer.decode(decoder, llr)[1])
    decoder.message_bits = None
    np.testing.assert_array_equal(decoder(llr), exact)


def test_nan_in_messages_or_weights_is_named(instruction_set):
    decoder = min_sum(e2e.LDPCCode([[1, 1]]), message_bits=8, weighted=True)
    with pytest.raises(ValueError, match="`messages` must hold no NaN"):
        decoder.resume([1.0, 1.0], [0, np.nan])
    decoder.edge_weights.assign([1, np.nan])
    with pytest.raises(ValueError, match="`edge_weights` must hold no NaN"):
        decoder([1.0, 1.0])


@pytest.mark.parametrize(
    ("chosen", "text"),
    [
        ({"rule": "sum-product"}, "`message_bits` needs `rule='min-sum'`"),
        ({"message_bits": 17}, "`message_bits` must be at least 3 and at most 16, got 17"),
        ({"check_bits": 8}, "`check_bits` must be less than `message_bits`"),
        ({"llr_step": 0}, "`llr_step` must be at least"),
        ({"message_bits": None, "llr_step": 0.5}, "`llr_step` need `message_bits`"),
        ({"offset": 0.05}, "whole steps of 0.25, so 0.05 would do nothing"),
        ({"scale": 0.001}, "`scale` is rounded to multiples of 1/128"),
    ],
)
def test_bad_settings_are_named(chosen, text):
    with pytest.raises(ValueError, match=text):
        e2e.BPDecoder(e2e.LDPCCode(H7), **{"rule": "min-sum", "message_bits": 8, **chosen})
