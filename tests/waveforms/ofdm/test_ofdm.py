import hypothesis
import hypothesis.strategies as st
import numpy as np
import pytest
import tensorflow as tf
from scipy.special import erfc

import e2ecomms as e2e

TAPS = np.array([0.2j, 1, 0.3 - 0.2j, 0, 0.1])


def noise(rng, shape, no=1.0):
    return rng.normal(0, np.sqrt(no / 2), (*shape, 2)) @ np.array([1, 1j])


def waveform(frame, x):
    for layer in (e2e.PilotInserter, e2e.OFDMModulator, e2e.PreambleInserter):
        x = layer(frame)(x)
    return x.numpy()


def test_the_default_is_the_papers_grid():
    frame = e2e.OFDMFrame()
    assert (frame.fft_size, frame.prefix) == (64, 8)
    assert list(frame.frequencies) == [*range(-25, 0), *range(1, 26)]
    x = noise(np.random.default_rng(0), (50,))
    tones = np.exp(2j * np.pi * np.outer(np.arange(-8, 64), frame.frequencies) / 64)
    np.testing.assert_allclose(e2e.OFDMModulator()(x), tones @ x / 8, atol=1e-5)


@pytest.mark.slow
@hypothesis.given(st.integers(8, 21), st.data())
def test_any_frame_gives_back_its_data(size, data):
    frame = e2e.OFDMFrame(
        data.draw(st.integers(1, 60)),
        fft_size=size,
        subcarriers=data.draw(st.integers(size // 2, size)),
        prefix=data.draw(st.integers(0, size)),
        pilot_spacing=data.draw(st.integers(1, 4)),
    )
    assert np.diff(frame.pilot_rows).max() <= frame.pilot_spacing + 1
    assert e2e.OFDMFrame.from_config(frame.get_config()) == frame
    x = noise(np.random.default_rng(0), (frame.num_data,))
    sent = waveform(frame, x)
    assert len(sent) == frame.num_samples
    y, _ = e2e.Synchronizer(frame)(np.pad(0.01j * sent, (5, 2)))
    y, side = e2e.ChannelEstimator(frame)(e2e.OFDMDemodulator(frame)(y))
    np.testing.assert_allclose(e2e.LMMSEEqualizer()(y, **side)[0], x, atol=0.02)


def test_a_saved_frame_keeps_its_pilots_and_preamble():
    saved = {"format": 1, "num_data": 4, "fft_size": 8, "subcarriers": [-1, 2], "prefix": 2}
    frame = e2e.OFDMFrame.from_config({**saved, "pilot_spacing": 8, "preamble_symbols": 1})
    degrees = np.angle(frame.known_symbols, deg=True).round().ravel()
    assert list(degrees) == [135, 135, 45, 135, -135, 45, -135, 45]
    assert list(np.angle(np.fft.fft(frame.preamble)[[-1, 2]], deg=True).round()) == [45, 45]
    with pytest.raises(ValueError, match="format 3"):
        e2e.OFDMFrame.from_config({**saved, "format": 3})


def test_the_link_counts_the_prefix():
    qpsk = e2e.Constellation.qam(2)
    link = e2e.Link(
        [e2e.Mapper(qpsk), e2e.OFDMModulator()],
        e2e.AWGN(seed=1),
        [e2e.OFDMDemodulator(), e2e.Demapper(qpsk)],
        num_bits=2000,
    )
    bits = np.random.default_rng(0).integers(0, 2, (200, 2000))
    exact = erfc(np.sqrt(10**0.4 * 64 / 72)) / 2
    ber = np.mean((link(bits, ebno_db=4.0).numpy() > 0) != bits)
    assert ber == pytest.approx(exact, abs=5 * np.sqrt(exact / bits.size))


def test_each_row_gets_its_own_delay_and_offset_at_0_db():
    rng, frame = np.random.default_rng(1), e2e.OFDMFrame(100)
    sent = waveform(frame, noise(rng, (200, 100)))
    delays, offsets = rng.integers(0, 301, 200), rng.uniform(-1.5, 1.5, 200) / 64
    y = np.stack([np.pad(row, (d, 300 - d)) for row, d in zip(sent, delays, strict=True)])
    y = y * np.exp(2j * np.pi * offsets[:, None] * np.arange(y.shape[1]))
    empty = noise(rng, y.shape, 50 / 64)
    _, found = e2e.Synchronizer(frame)(y + empty)
    np.testing.assert_array_equal(found["frame_start"], delays)
    # The phase between two sums of 128 samples at 0 dB has variance 1/128.
    deviation = 128**-0.5 / (2 * np.pi * 128)
    assert np.std(found["frequency_offset"] - offsets) == pytest.approx(deviation, rel=0.25)
    assert np.mean(found["preamble_match"]) == pytest.approx(0.5, abs=0.02)
    assert np.max(e2e.Synchronizer(frame)(empty)[1]["preamble_match"]) < 0.1


def test_the_estimated_noise_is_the_error_that_the_demapper_meets():
    rng, frame = np.random.default_rng(2), e2e.OFDMFrame(8000)
    x = np.exp(2j * np.pi * rng.random((16, 8000)))
    y = np.stack([np.convolve(np.pad(row, (40, 20)), TAPS) for row in waveform(frame, x)])
    y = y * np.exp(2j * np.pi * 0.004 * np.arange(y.shape[1])) + noise(rng, y.shape, 0.05)
    y, _ = e2e.Synchronizer(frame)(1e-3 * y)
    y, side = e2e.ChannelEstimator(frame)(e2e.OFDMDemodulator(frame)(y))
    estimate, side = e2e.LMMSEEqualizer()(y, **side)
    error = np.abs(estimate.numpy() - x).reshape(-1, 50) ** 2
    told = side["no"].numpy().reshape(-1, 50)
    np.testing.assert_allclose(error.mean(0), told.mean(0), rtol=0.15)
    assert np.mean(error / told) == pytest.approx(1, abs=0.04)
    # Estimating everything costs under 0.2 dB against knowing it.
    ideal = 0.05 / np.abs(np.fft.fft(TAPS, 64)[frame.frequencies]) ** 2
    assert 0 < 10 * np.log10(np.mean(error / ideal)) < 0.2


def test_a_jammed_subcarrier_is_told_apart():
    frame, no = e2e.OFDMFrame(8000), np.where(np.arange(50) == 7, 0.5, 0.01)
    w = noise(np.random.default_rng(3), (20, frame.num_rows, 50)) * np.sqrt(no)
    y = e2e.PilotInserter(frame)(np.ones((20, 8000))) + w.reshape(20, -1)
    told = e2e.ChannelEstimator(frame)(y)[1]["no"].numpy()[:, :50].mean(0)
    assert told[7] == pytest.approx(0.5, rel=0.25)
    assert np.median(told) == pytest.approx(0.01, rel=0.25)


@pytest.mark.parametrize("unbiased", [False, True])
def test_the_equalizer_states_its_own_error(unbiased):
    rng, h = np.random.default_rng(4), np.array([0.5j, 2.0])
    x = noise(rng, (2, 50_000))
    y = h[:, None] * x + noise(rng, x.shape, 0.3)
    estimate, side = e2e.LMMSEEqualizer(unbiased)(y, 0.3, h=h)
    exact = 0.3 / (np.abs(h) ** 2 + (0 if unbiased else 0.3))
    np.testing.assert_allclose(side["no"][:, 0], exact, rtol=1e-5)
    np.testing.assert_allclose(np.var(estimate - x, -1), exact, rtol=5 / np.sqrt(50_000))


def test_silence_gives_llrs_of_zero_and_finite_gradients():
    frame, y = e2e.OFDMFrame(50), tf.zeros([2, 500], tf.complex64)
    with tf.GradientTape() as tape:
        tape.watch(y)
        grid = e2e.OFDMDemodulator(frame)(e2e.Synchronizer(frame)(y)[0])
        data, side = e2e.ChannelEstimator(frame)(grid)
        x, side = e2e.LMMSEEqualizer()(data, **side)
        total = tf.reduce_sum(tf.math.real(x) + side["no"])
    np.testing.assert_allclose(e2e.Demapper(e2e.Constellation.qam(4))(x, **side), 0, atol=1e-5)
    assert np.isfinite(tf.convert_to_tensor(tape.gradient(total, y))).all()


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: e2e.OFDMFrame(subcarriers=65), "`subcarriers` must be .* at most 64, got 65"),
        (lambda: e2e.OFDMFrame(subcarriers=[1, 1]), "each one once"),
        (lambda: e2e.OFDMModulator(64), "`frame` must be a `OFDMFrame`"),
        (lambda: e2e.OFDMModulator()(np.ones(64)), "a multiple of 50 entries, got 64"),
        (lambda: e2e.Synchronizer(e2e.OFDMFrame(50))(np.ones(9)), "472 samples, got 9"),
        (lambda: e2e.LMMSEEqualizer()([1.0], 0.1), "needs the gains `h`"),
    ],
)
def test_bad_input_is_named(attempt, message):
    with pytest.raises((TypeError, ValueError), match=message):
        attempt()
