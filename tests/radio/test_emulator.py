"""The emulator: its likeness to `uhd`, its strictness, and its physics against closed forms."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest

import e2ecomms as e2e
from e2ecomms.radio import framing
from e2ecomms.radio.worker.driver import Driver
from e2ecomms.radio.worker.emulator import air as emulated_air

IDEAL = {"echoes_db": (), "saturation_dbm": 100, "converter_bits": 16, "clock_ppm": 0}


@pytest.fixture(scope="module")
def comparison(system_python):
    settings = {**dataclasses.asdict(e2e.EmulatedRadio()), "seed": [1]}
    del settings["devices"]
    script = Path(__file__).with_name("against_uhd.py")
    return json.loads(system_python("uhd", script, json.dumps(settings)).splitlines()[-1])


def test_value_types_behave_like_the_real_ones(comparison):
    assert len(comparison["outcomes"]) > 30
    assert {k: v for k, v in comparison["outcomes"].items() if v[0] != v[1]} == {}


def test_every_method_has_a_real_signature(comparison):
    assert len(comparison["methods"]) > 30
    assert {k: v for k, v in comparison["methods"].items() if v[0] not in v[1]} == {}


def test_driver_runs_on_real_value_types_under_the_systems_numpy(comparison):
    assert comparison["heard"] == pytest.approx(5000, abs=2)


class Bench:
    """One tuned device, and shorthand for its streams."""

    def __init__(self, uhd):
        driver = Driver(uhd, "name=1", "name=1")
        driver.tune(frequency=1e9, sample_rate=1e6, tx_gain=80, rx_gain=40)
        self.types, self.usrp = uhd.types, driver.tx
        self.tx, self.rx = driver.tx_stream, driver.rx_stream

    def command(self, mode, count=0, wait=None):
        command = self.types.StreamCMD(self.types.StreamMode[mode])
        command.num_samps, command.stream_now = count, wait is None
        command.time_spec = self.usrp.get_time_now() + (wait or 0)
        self.rx.issue_stream_cmd(command)

    def recv(self, size=1000):
        self.buffer, self.metadata = np.full(size, 9, np.complex64), self.types.RXMetadata()
        return self.rx.recv(self.buffer, self.metadata), self.metadata.error_code.name

    def send(self, wait, end=True):
        metadata, report = self.types.TXMetadata(), self.types.TXAsyncMetadata()
        metadata.has_time_spec, metadata.end_of_burst = True, end
        metadata.time_spec = self.usrp.get_time_now() + wait
        assert self.tx.send(np.zeros(100, np.complex64), metadata) == 100
        return self.tx.recv_async_msg(report) and report.event_code.name


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.zeros(8, complex), "complex64"),
        (np.zeros(8, np.complex64)[::2], "contiguous"),
        (np.zeros((8, 1), np.complex64), "shape"),
        (np.zeros(0, np.complex64), "shape"),
    ],
)
def test_is_loud_where_uhd_would_corrupt(emulate, array, message):
    bench = Bench(emulate())
    with pytest.raises((TypeError, ValueError), match=message):
        bench.tx.send(array, bench.types.TXMetadata())
    with pytest.raises((TypeError, ValueError), match=message):
        bench.rx.recv(array, bench.types.RXMetadata())


def test_coerces_settings_silently_and_takes_time_to_lock(emulate):
    usrp = Bench(emulate()).usrp
    usrp.set_rx_rate(7.1e6), usrp.set_rx_freq(9e9), usrp.set_rx_gain(99), usrp.set_tx_gain(10.1)
    assert (usrp.get_rx_rate(), usrp.get_rx_freq()) == (32e6 / 5, 6.016e9)
    assert (usrp.get_rx_gain(), usrp.get_tx_gain()) == (76, 10)
    assert [usrp.get_rx_sensor("lo_locked").to_bool() for _ in range(3)] == [False, False, True]


def test_receiver_keeps_time(emulate):
    bench = Bench(emulate())
    assert bench.recv() == (0, "timeout")
    bench.command("num_done", 600, wait=-0.001)
    assert [bench.recv(), bench.recv()] == [(0, "late"), (0, "timeout")]
    bench.command("num_done", 600, wait=0.15)
    assert [bench.recv(), bench.recv()] == [(0, "timeout"), (600, "none")]
    assert bench.metadata.end_of_burst
    assert 0 < bench.buffer[:600].std() < 0.01
    assert (bench.buffer[600:] == 9).all()


def test_stopping_leaves_samples_that_open_the_next_capture(emulate):
    bench = Bench(emulate())
    bench.command("start_cont"), bench.recv(), bench.command("stop_cont")
    bench.command("num_done", 600, wait=0.05)
    assert bench.recv() == (1000, "none")
    assert bench.metadata.time_spec.get_real_secs() < bench.usrp.get_time_now().get_real_secs()


@pytest.mark.parametrize(("mode", "after"), [("start_cont", "none"), ("num_done", "timeout")])
def test_overflow_comes_alone_and_ends_only_a_finite_capture(emulate, mode, after):
    bench, total = Bench(emulate(faults={"overflow": 1})), 0
    bench.command(mode, 50_000)
    start = bench.usrp.get_time_now().get_real_secs()
    while (result := bench.recv(2**16))[1] == "none":
        total += result[0]
    assert result == (0, "overflow")
    assert bench.recv()[1] == after
    if after == "none":
        assert (bench.metadata.time_spec.get_real_secs() - start) * 1e6 > total + 5000


def test_transmitter_reports_only_asynchronously(emulate):
    bench = Bench(emulate())
    assert [bench.send(0.01), bench.send(-0.01)] == ["burst_ack", "time_error"]
    assert bench.send(0.01, end=False) == "underflow"
    assert bench.send(1.0) is False


def through(uhd, x, rate=1e6, **gains):
    driver = Driver(uhd, "name=1", "name=2")
    driver.tune(frequency=2e9, sample_rate=rate, **{"tx_gain": 80, "rx_gain": 0, **gains})
    capture = driver.exchange(framing.pack(x[None], 0) * 0.2, 0.02)
    return framing.unpack(capture, 1, x.size).rows[0][50:-50].astype(complex) / 0.2


def test_gains_loss_and_noise_follow_the_link_budget(emulate):
    y = through(emulate(**IDEAL), np.ones(50_000), rate=15e6, rx_gain=50)
    assert 20 * np.log10(abs(y.mean())) == pytest.approx(80 - 74 - 70 + 50, abs=0.02)
    noise_db = -174 + 8 + 10 * np.log10(15e6) + 50
    assert 10 * np.log10(y.var() * 0.04) == pytest.approx(noise_db, abs=0.1)


def test_one_oscillator_moves_carrier_and_sample_rate(emulate):
    uhd = emulate(**{**IDEAL, "clock_ppm": 4, "path_loss_db": 10})
    y = through(uhd, np.exp(2j * np.pi * 0.25 * np.arange(100_000)))
    cycles = np.polyfit(np.arange(y.size), np.unwrap(np.angle(y)), 1)[0] / (2 * np.pi)
    assert cycles == pytest.approx((0.25 + 4e-6 * 2e9 / 1e6) / (1 - 4e-6), abs=1e-8)


def test_amplifier_follows_rapp_and_the_converter_clips(emulate):
    uhd = emulate(**{**IDEAL, "saturation_dbm": 6, "path_loss_db": 20})
    y = through(uhd, np.full(1000, 5 * np.exp(0.25j * np.pi)))
    assert np.abs(y).mean() * 0.2 == pytest.approx(10 ** (-14 / 20) / 2**0.25, rel=1e-3)
    y = through(emulate(converter_bits=4, path_loss_db=20), np.ones(1000), rx_gain=50) * 0.2
    assert (y.real.min(), y.real.max()) == pytest.approx((-1, 7 / 8))
    np.testing.assert_allclose(y.imag * 8, np.rint(y.imag * 8), atol=1e-5)


@pytest.mark.parametrize(("lo", "share"), [(0.0, 0.1), (0.15, 0.1), (-0.3, 0)])
def test_the_image_is_mirrored_about_the_lo_unless_that_leaves_the_band(lo, share):
    settings = dataclasses.asdict(e2e.EmulatedRadio(**IDEAL, image_rejection_db=20))
    del settings["devices"]
    air = emulated_air.Air(**{**settings, "seed": [1]})
    path = emulated_air.Path(air.new_clock(), "TX/RX", lo=100e6 + 1e6 * lo, gain=74)
    air.emit(0.5 * np.exp(2j * np.pi * 0.1 * np.arange(1000)).astype(np.complex64), 0.0, path)
    spectrum = np.abs(np.fft.fft(air.emissions[-1].samples)) / 500
    assert spectrum[[100, round(1000 * (2 * lo - 0.1))]] == pytest.approx([1, share], abs=1e-3)


def test_phase_noise_has_its_deviation_and_corner(emulate):
    uhd = emulate(**IDEAL, path_loss_db=10, phase_noise_deg=3)
    y = through(uhd, np.ones(100_000), rate=10e6)
    phase = np.angle(y / y.mean(), deg=True)
    # Some 3000 independent stretches give the deviation to 1 %, and the correlation to 0.01.
    assert phase.std() == pytest.approx(3, rel=0.04)
    assert np.mean(phase[16:] * phase[:-16]) / phase.var() == pytest.approx(1 / np.e, abs=0.04)


def test_impairments_that_are_off_leave_the_config_as_it_was():
    assert not {"image_rejection_db", "phase_noise_deg"} & e2e.EmulatedRadio().get_config().keys()
    radio = e2e.EmulatedRadio(image_rejection_db=0, phase_noise_deg=1)
    assert e2e.EmulatedRadio.from_config(radio.get_config()) == radio != e2e.EmulatedRadio()


def test_echoes_have_their_power_and_blocks_leave_no_seams(emulate, waveforms):
    uhd = emulate(**{**IDEAL, "echoes_db": (-6, -20), "path_loss_db": 10})
    x = waveforms(1, 2**14)[0]
    y = np.pad(through(uhd, np.pad(x, 100)), 50)[50:][: x.size + 100]
    band = np.abs(np.fft.fftfreq(y.size)) < 0.38
    taps = 10 ** (np.array([0, -6, -20]) / 20) * np.exp(2.39996j * np.arange(3))
    expected = np.abs(np.fft.fft(np.convolve(x, taps / np.linalg.norm(taps)), y.size))[band]
    actual = np.abs(np.fft.fft(y))[band] * 10 ** (4 / 20)
    assert np.linalg.norm(actual - expected) < 0.005 * np.linalg.norm(expected)


@pytest.mark.parametrize(
    "bad",
    [
        {"devices": 3},
        {"faults": {"fire": 1}},
        {"faults": 0.1},
        {"echoes_db": -3},
        {"delay": -1},
        {"image_rejection_db": -35},
        {"phase_noise_deg": float("nan")},
    ],
)
def test_bad_settings_are_named(bad):
    with pytest.raises((TypeError, ValueError), match=f"`{next(iter(bad))}` must"):
        e2e.EmulatedRadio(**bad)
