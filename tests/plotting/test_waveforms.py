"""The spectrum and the eye diagram show the numbers that they should."""

import numpy as np
import pytest

import e2ecomms as e2e


def test_white_noise_lies_at_its_variance_over_the_sample_rate():
    noise = e2e.AWGN(seed=1)(np.zeros((20, 5000), complex), 0.1)
    ax = e2e.plot_spectrum(noise, sample_rate=1e6, fft_size=64, label="_noise $")
    frequency, level = ax.lines[0].get_data()
    np.testing.assert_allclose(frequency, np.arange(-32, 32) / 64 * 1e6)
    np.testing.assert_allclose(level, -70, atol=0.5)
    assert len(ax.get_legend().texts) == 1
    ax.figure.canvas.draw()


def test_a_carrier_is_kept_and_silence_is_finite():
    frequency, level = e2e.plot_spectrum(np.full(100, 2.0)).lines[0].get_data()
    assert frequency[level.argmax()] == 0
    assert np.mean(10 ** (level / 10)) == pytest.approx(4)
    assert np.isfinite(e2e.plot_spectrum(np.zeros(8)).lines[0].get_ydata()).all()


@pytest.mark.parametrize(("part", "level"), [("real", 1), ("imag", 3)])
def test_the_eye_behind_a_matched_filter_is_open_at_time_zero(part, level):
    symbols = np.random.default_rng(1).choice([-1, 1], (3, 40, 2)) @ [1, 3j]
    pulse = e2e.RRCFilter(0.35, 4, 65)
    y = pulse(pulse(e2e.Upsample(4)(symbols)))[:, :-64]
    ax = e2e.plot_eye(y, 4, offset=64, part=part, max_traces=100, lw=2, color="red")
    time, traces = np.transpose(ax.collections[0].get_segments())
    assert traces.shape[1] == 100
    np.testing.assert_allclose(np.abs(traces[time % 1 == 0]), level, rtol=0.02)
    assert np.abs(traces[time == 0.5]).min() < 0.2 * level
    assert ax.get_ylim()[1] > level


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: e2e.plot_spectrum([1.0, np.nan]), "`samples` must be finite"),
        (lambda: e2e.plot_eye(np.ones(8), 4), "at least 9 entries"),
        (lambda: e2e.plot_eye(np.ones(80), 1), "`samples_per_symbol` must be at least 2"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(ValueError, match=message):
        mistake()
