import itertools

import keras
import numpy as np
import pytest
import tensorflow as tf
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import logsumexp

import e2ecomms as e2e


def small(k=8, **changes):
    return e2e.TurboAEEncoder(k, **{"width": 6, "kernel_size": 3, **changes})


def messages(count, k, seed=0):
    return np.random.default_rng(seed).integers(0, 2, (count, k))


def test_the_defaults_have_the_papers_sizes_and_interleaver():
    encoder, decoder = e2e.TurboAEEncoder(), e2e.TurboAEDecoder()
    assert sum(np.prod(weight.shape) for weight in encoder.trainable_weights) == 152_403
    assert decoder.count_params() == 2_453_656
    assert list(encoder.interleaver.permutation[:5]) == [26, 86, 2, 55, 75]
    assert list(decoder.interleaver.permutation) == list(encoder.interleaver.permutation)


@pytest.mark.parametrize("block", ["cnn", "gru"])
def test_a_codeword_has_unit_power_and_does_not_depend_on_its_batch(block):
    encoder, bits = small(20, block=block), messages(2000, 20)
    x = encoder(bits).numpy()
    assert (x.mean(), x.var()) == pytest.approx((0, 1), abs=0.03)
    np.testing.assert_allclose(encoder(bits[:1]), x[:1], atol=1e-4)
    in_training = encoder(bits[:3], training=True).numpy()
    assert (in_training.mean(), in_training.var()) == pytest.approx((0, 1), abs=1e-4)


@pytest.mark.slow
def test_the_stored_statistics_follow_training_unless_the_encoder_is_frozen():
    encoder, bits = small(), messages(500, 8)
    encoder.branches[0].last.bias.assign([3.0])
    encoder.trainable = False
    np.testing.assert_array_equal(encoder(bits, training=True), encoder(bits))
    assert np.var(encoder(bits)) > 2
    encoder.trainable = True
    for _ in range(60):
        encoder(bits, training=True)
    assert np.var(encoder(bits)) == pytest.approx(1, abs=0.01)


def test_an_output_bias_keeps_the_networks_off_the_flat_part_of_their_elu():
    assert float(small(output_bias=4).statistics[0]) == pytest.approx(4, abs=1)


def test_the_binary_code_is_the_sign_with_a_straight_through_gradient():
    encoder, bits = small(), messages(20, 8)

    def gradient(weights):
        with tf.GradientTape() as tape:
            loss = tf.reduce_sum(encoder(bits) * weights)
        return tape.gradient(loss, encoder.branches[0].hidden[0].kernel)

    x = encoder(bits).numpy()
    expected = gradient(np.float32(np.abs(x) <= 1))
    encoder.binary = True
    np.testing.assert_array_equal(encoder(bits), np.sign(x))
    np.testing.assert_allclose(gradient(1.0), expected, rtol=1e-4)


@settings(max_examples=6)
@given(k=st.integers(1, 12), depth=st.integers(1, 2), kernel_size=st.sampled_from([1, 3, 5]))
def test_the_tables_hold_every_symbol_also_at_the_ends(k, depth, kernel_size):
    encoder, bits = small(k, depth=depth, kernel_size=kernel_size), messages(9, k)
    tables, x, window = encoder.tables().numpy(), encoder(bits).numpy(), encoder.window
    for stream, ordered in enumerate([bits, bits, bits[:, encoder.interleaver.permutation]]):
        padded = np.pad(ordered, [(0,), (window // 2,)], constant_values=stream % 2)
        windows = np.lib.stride_tricks.sliding_window_view(padded, window, -1)
        found = tables[np.arange(k), windows @ 2 ** np.arange(window)[::-1], stream]
        np.testing.assert_allclose(found, x[:, stream::3], atol=1e-4)


def test_the_trellis_decoder_equals_turbo_decoding_by_brute_force():
    encoder, rng = small(7), np.random.default_rng(1)
    every = np.array(list(itertools.product([0, 1], repeat=7)))
    x = encoder(every).numpy().reshape(-1, 7, 3)
    no = rng.uniform(1, 3, (7, 3))
    y = x[77] + np.sqrt(no / 2) * rng.normal(size=(7, 3))
    fit, prior = -((y - x) ** 2) / no, np.zeros(7)
    for streams in [[0, 1], [2]] * 2:
        metric = (fit[..., streams].sum((1, 2)) + every @ prior)[:, None]
        llr = logsumexp(metric, 0, every) - logsumexp(metric, 0, 1 - every)
        prior = llr - prior
    found = e2e.TurboAETrellisDecoder(encoder, iterations=2)(y.ravel(), no.ravel())
    np.testing.assert_allclose(found, llr, atol=2e-3)


def test_with_no_interleaved_stream_the_trellis_decoder_is_exact():
    encoder, rng = small(7, streams=(3, 0), start="tables"), np.random.default_rng(1)
    every = np.array(list(itertools.product([0, 1], repeat=7)))
    x = encoder(every).numpy()
    y = x[77] + rng.normal(size=21)
    metric = -np.sum((y - x) ** 2, 1, keepdims=True) / 2
    llr = logsumexp(metric, 0, every) - logsumexp(metric, 0, 1 - every)
    np.testing.assert_allclose(e2e.TurboAETrellisDecoder(encoder)(y, 2.0), llr, atol=2e-3)


@pytest.mark.parametrize("shared", [False, True])
def test_with_no_interleaved_stream_the_neural_decoder_is_one_network(shared):
    decoder = e2e.TurboAEDecoder(6, streams=(3, 0), features=1, shared=shared, depth=1, width=4)
    y = np.random.default_rng(0).normal(size=(2, 6, 3)).astype("float32")
    (network,) = decoder.blocks
    llr = network(np.pad(y, [(0, 0), (0, 0), (0, 1)]))[..., 0]
    np.testing.assert_allclose(decoder(y.reshape(2, 18)), llr, atol=1e-6)


def test_the_neural_decoder_follows_the_papers_equations():
    decoder = e2e.TurboAEDecoder(6, iterations=2, features=3, depth=1, width=4, kernel_size=3)
    y = np.random.default_rng(0).normal(size=(2, 6, 3)).astype("float32")
    y1, y2, y3 = np.split(y, 3, -1)
    pi, back = decoder.interleaver.permutation, decoder.interleaver.inverse
    g = [lambda *parts, b=block: b(np.concatenate(parts, -1)).numpy() for block in decoder.blocks]
    p = np.zeros((2, 6, 3), "float32")
    e = (g[0](y1, y2, p) - p)[:, pi]
    p = (g[1](y1[:, pi], y3, e) - e)[:, back]
    e = (g[2](y1, y2, p) - p)[:, pi]
    llr = g[3](y1[:, pi], y3, e)[:, back, 0]
    np.testing.assert_allclose(decoder(y.reshape(2, 18)), llr, atol=1e-6)


def test_gru_blocks_survive_saving(tmp_path):
    decoder = e2e.TurboAEDecoder(8, block="gru", iterations=1, depth=2, width=3)
    model = keras.Sequential([keras.Input((8,)), small(block="gru", binary=True), decoder])
    model.save(tmp_path / "model.keras")
    bits = messages(3, 8)
    np.testing.assert_array_equal(
        keras.saving.load_model(tmp_path / "model.keras")(bits), model(bits)
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: small(kernel_size=4), "`kernel_size` must be odd, got 4"),
        (lambda: small(block="lstm"), "`block` must be one of"),
        (lambda: small(interleaver=[1, 0]), "must have k = 8 entries, got 2"),
        (lambda: small()(np.zeros(9)), "must have 8 entries, got 9"),
        (lambda: small()(np.full(8, 0.5)), "only 0 and 1"),
        (lambda: e2e.TurboAETrellisDecoder(small(block="gru")), "Only `block='cnn'`"),
        (lambda: e2e.TurboAETrellisDecoder(small(kernel_size=9)), "at most 13 for tables, got 17"),
        (lambda: e2e.TurboAEDecoder(2, width=2)(np.full(6, np.nan)), "`y` must be finite"),
        (lambda: e2e.TurboAEDecoder(2, width=2)(np.zeros(7)), "must have 6 entries, got 7"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_random_tables_are_far_from_linear_and_the_default_start_is_not():
    def linear_share(**start):
        tables = small(20, width=64, **start).tables()[10].numpy()
        signs = 2 * np.array(list(itertools.product([0, 1], repeat=5))) - 1
        return np.sum((signs.T @ tables / 32) ** 2) / tables.var(0).sum(), tables

    assert linear_share()[0] > 0.9
    share, tables = linear_share(start="tables")
    # A balanced random table has 5 / 31 of its power there, and three have it to ±0.055.
    assert share < 5 / 31 + 4 * 0.055
    assert np.abs(tables).mean() == pytest.approx(1, abs=0.1)
    with pytest.raises(ValueError, match="Only `block='cnn'`"):
        small(block="gru", start="tables")


@pytest.mark.parametrize("streams", [(1, 1), (3, 2), (2, 0)])
def test_other_rates_decode_as_repetition_codes_when_each_stream_is_the_bit(streams):
    encoder, count = small(6, depth=1, width=1, kernel_size=3, streams=streams), sum(streams)
    for branch in encoder.branches:  # Lifted, so that the ELUs are linear.
        branch.set_weights(
            [np.reshape([0, 1, 0], (3, 1, 1)), np.array([2]), np.ones((1, 1, 1)), np.zeros(1)]
        )
    encoder.statistics.assign([2, 1])
    y = np.random.default_rng(0).normal(size=(5, 6, count)).astype("float32")
    in_order = np.concatenate(
        [y[..., : streams[0]], y[:, encoder.interleaver.inverse, streams[0] :]], -1
    )
    llr = e2e.TurboAETrellisDecoder(encoder, 2)(y.reshape(5, -1), 2.0)
    np.testing.assert_allclose(llr, 2 * in_order.sum(-1), atol=1e-4)
    for block in ("cnn", "gated"):
        decoder = e2e.TurboAEDecoder(
            6, iterations=1, block=block, depth=1, width=2, streams=streams
        )
        assert decoder(encoder(messages(2, 6))).shape == (2, 6)


def test_streams_that_do_not_fit_are_named():
    with pytest.raises(ValueError, match=r"`streams` must be two numbers.*Got 2"):
        small(streams=2)
    with pytest.raises(ValueError, match=r"`streams` must be.*got 0"):
        small(streams=(0, 3))
    with pytest.raises(ValueError, match=r"same `streams`, got \(1, 1\) and \(2, 1\)"):
        e2e.TurboAE(encoder=small(streams=(1, 1)), decoder=e2e.TurboAEDecoder(8, depth=1, width=1))
