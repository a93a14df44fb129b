import tracemalloc

import hypothesis
import numpy as np
import pytest
from hypothesis import strategies as st

import e2ecomms as e2e
from e2ecomms.systems.streams.decisions import Codebook

few = hypothesis.settings(
    max_examples=5, suppress_health_check=[hypothesis.HealthCheck.function_scoped_fixture]
)


def assert_decoded(received, stretch, bits, first):
    """The stretch is the messages from `first` on, but for a few that the noise has changed."""
    ours = received.reshape(-1, 8)[stretch.message :][: stretch.length]
    assert np.mean((ours != bits.reshape(-1, 8)[first:][: len(ours)]).any(1)) < 0.01


@few
@hypothesis.given(cuts=st.lists(st.integers(0, 160), max_size=8))
def test_any_chunks_of_bits_give_the_transmitters_samples(bench, cuts):
    bits, whole = bench.send(20)
    encoder = e2e.StreamEncoder(bench.model)
    for _ in range(2):  # `flush` leaves it as new.
        parts = [*map(encoder.push, np.split(bits, sorted(cuts))), encoder.flush()]
        np.testing.assert_array_equal(np.concatenate(parts), whole, strict=True)
    np.testing.assert_allclose(whole, bench.model.transmitter(bits), atol=1e-6)


def test_an_unfinished_message_is_refused_and_kept(fast):
    encoder = e2e.StreamEncoder(fast.model)
    assert len(encoder.flush()) == len(encoder.push([1, 0, 1])) == 0
    with pytest.raises(ValueError, match="whole message of 8 bits, got 3"):
        encoder.flush()
    np.testing.assert_array_equal(encoder.push([0] * 5), fast.encode([1, 0, 1] + [0] * 5)[:16])


@pytest.mark.parametrize("size", [1, 777, 5000])
def test_any_chunks_of_samples_give_the_same_llrs_and_stretches(bench, size):
    x = bench.send(450)[1]
    y = bench.channel(np.concatenate([np.zeros(333), x, np.zeros(900), x]))
    expected, whole = bench.decode(y, returns="llrs")
    decoder, parts = bench.decoder(returns="llrs"), []
    for first in range(0, len(y), size):
        chunk = y[first : first + size].copy()
        parts += [decoder.push(chunk), decoder.push([])]
        chunk[:] = np.nan  # A radio reuses its buffer.
    assert all(len(part) % 8 == 0 for part in parts)
    np.testing.assert_array_equal(np.concatenate([*parts, decoder.flush()]), expected)
    assert decoder.stretches == whole.stretches
    assert len(whole.stretches) == 2


@few
@hypothesis.given(
    start=st.floats(0, 3000),
    gain_db=st.floats(-150, 150),
    frequency=st.floats(-0.0235, 0.0235),
    seed=st.integers(0, 1000),
)
def test_it_locks_within_500_messages_at_any_start_gain_phase_and_carrier(
    bench, start, gain_db, frequency, seed
):
    bits, x = bench.send(700, seed)
    x = e2e.TimingOffset(start % 1)(x).numpy()
    y = 10 ** (gain_db / 20) * bench.channel(np.pad(x, (int(start), 0)), seed, frequency)
    decoder, split = bench.decoder(), int(start) + 500 * 16
    assert not decoder.locked
    early = decoder.push(y[:split])
    assert decoder.locked
    assert decoder.offsets.frequency == pytest.approx(frequency, abs=2e-3)
    assert 20 * np.log10(decoder.offsets.gain) == pytest.approx(gain_db, abs=1)
    received = np.concatenate([early, decoder.push(y[split:]), decoder.flush()])
    (stretch,) = decoder.stretches
    first = round((stretch.sample - start) / 16)
    assert stretch.sample == pytest.approx(start + 16 * first, abs=1.1)
    assert 698 <= first + stretch.length <= 700
    assert_decoded(received, stretch, bits, first)
    assert (decoder.locked, decoder.offsets) == (False, None)


@pytest.mark.parametrize("sign", [-1, 1])
def test_drift_of_more_than_a_message_loses_and_doubles_none(bench, sign):
    ppm, count = {"fast": (100 * sign, 11_000), "paper": (400 * sign, 2800)}[bench.name]
    bits, x = bench.send(count)
    y = bench.channel(e2e.SFO(ppm)(np.pad(x, (0, 50))).numpy())
    decoder = bench.decoder()
    received = decoder.push(y)
    offsets, (stretch,) = decoder.offsets, decoder.stretches
    assert offsets.delay == pytest.approx((stretch.sample - offsets.sample) * ppm / 1e6, abs=1.5)
    received = np.concatenate([received, decoder.flush()])
    (stretch,) = decoder.stretches
    first = round(stretch.sample / 16)
    assert count - 2 <= first + stretch.length <= count
    assert_decoded(received, stretch, bits, first)


@pytest.mark.parametrize("gap", ["noise", "silence", "dropped"])
def test_a_gap_gives_nothing_and_a_new_lock_within_500_messages(bench, gap):
    bits, x = bench.send(2400)
    begin, end = 16 * 800, 16 * 1400 + 5
    x[begin:end] = 0
    y = bench.channel(x)
    y[begin:end] *= gap == "noise"
    decoder, shift = bench.decoder(), (end - begin) * (gap == "dropped")
    parts = [decoder.push(y[:begin])]
    assert decoder.locked
    if gap != "dropped":
        parts.append(decoder.push(y[begin:end]))
        assert not decoder.locked
    parts.append(decoder.push(y[end : end + 500 * 16]))
    assert decoder.locked
    assert len(decoder.stretches) == 2
    received = np.concatenate([*parts, decoder.push(y[end + 500 * 16 :]), decoder.flush()])
    before, after = decoder.stretches
    firsts = round(before.sample / 16), round((after.sample + shift) / 16)
    assert firsts[0] + before.length == pytest.approx(799, abs=4)
    assert 1400 <= firsts[1] < 1900
    assert 8 * (before.length + after.length) == len(received)
    for stretch, first in zip(decoder.stretches, firsts, strict=True):
        assert_decoded(received, stretch, bits, first)
    places = [first + np.arange(s.length) for s, first in zip((before, after), firsts, strict=True)]
    np.testing.assert_array_equal(decoder.align(bits, received), np.concatenate(places))


@pytest.mark.slow
def test_the_neural_modem_decodes_a_drifting_burst_and_nothing_around_it(paper):
    """Its other tests are slow ones."""
    bits, x = paper.send(1000)
    received, decoder = paper.decode(paper.channel(np.pad(e2e.SFO(200)(x), 3200)))
    (stretch,) = decoder.stretches
    first = round(stretch.sample / 16) - 200
    assert 998 <= first + stretch.length <= 1000
    assert_decoded(received, stretch, bits, first)


def test_noise_silence_a_tone_and_another_modem_give_no_lock(bench):
    rng, time = np.random.default_rng(1), np.arange(20_000)
    qpsk = e2e.Mapper(e2e.Constellation.qam(2))(rng.integers(0, 2, 10_000))
    decoder = bench.decoder()
    for y in [
        rng.normal(size=400_000).view(complex),
        np.zeros(20_000, complex),
        np.ones(20_000, complex),
        bench.channel(np.exp(0.4j * time)),
        bench.channel(bench.model.pulse(e2e.Upsample(4)(qpsk)).numpy()),
    ]:
        assert (len(decoder.push(y)), decoder.locked, len(decoder.flush())) == (0, False, 0)
    assert decoder.stretches == []


def test_the_lock_holds_through_an_impulse_and_a_slow_fade(bench):
    bits, x = bench.send(3000)
    y = bench.channel(x) * np.geomspace(1, 0.4, len(x))
    y[20_000] = {"fast": 30, "paper": 2}[bench.name]  # It enters eleven windows of the networks.
    received, decoder = bench.decode(y)
    (stretch,) = decoder.stretches
    assert_decoded(received, stretch, bits, round(stretch.sample / 16))


@pytest.mark.parametrize("message", [1130, 1200, 1300])
def test_a_huge_impulse_costs_at_most_a_new_lock(bench, message):
    bits, x = bench.send(2000)
    y = bench.channel(np.pad(x, (0, 16_000)))
    y[16 * message] = 1e9
    received, decoder = bench.decode(y)
    places = decoder.align(bits, received)
    assert np.all(np.diff(places) > 0)
    assert len(places) > 1600
    for stretch in decoder.stretches:
        assert_decoded(received, stretch, bits, round(stretch.sample / 16))


@pytest.mark.parametrize("byte", [0x00, 0x20, 0xFF])
def test_the_fast_modem_stays_locked_on_one_repeated_message(fast, byte):
    bits = np.concatenate([fast.send(500)[0], np.unpackbits(np.full(3000, byte, np.uint8))])
    received, decoder = fast.decode(fast.channel(fast.encode(bits)))
    (stretch,) = decoder.stretches
    assert stretch.length > 3000
    assert_decoded(received, stretch, bits, round(stretch.sample / 16))


@pytest.mark.parametrize("signal", [True, False])
def test_memory_does_not_grow(bench, signal):
    chunks = np.split(bench.channel(signal * bench.send(4000)[1][:-30]), 8)
    decoder, held = bench.decoder(), []
    decoder.push(chunks[0])
    tracemalloc.start()
    for chunk in chunks[1:]:
        decoder.push(chunk)
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert decoder.locked == signal
    assert max(held) < 400_000 < sum(chunk.nbytes for chunk in chunks) / 2


def test_llrs_are_finite_and_as_sure_as_they_are_right(fast):
    bits, x = fast.send(8000)
    assert np.isfinite(fast.decode(x, returns="llrs")[0]).all()
    llr, decoder = fast.decode(e2e.AWGN(seed=1)(x, fast.model.no(6.0)), returns="llrs")
    errors = np.sum((llr > 0) != bits.reshape(-1, 8)[decoder.align(bits, llr)].ravel())
    assert errors == pytest.approx(np.sum(1 / (1 + np.exp(np.abs(llr, dtype=float)))), rel=0.3)


def test_untrained_qpsk_is_not_taken_at_a_wrong_quarter_turn(fast):
    model, bits = e2e.CoherentAutoencoder(), fast.send(1500)[0]
    x = e2e.StreamEncoder(model).push(bits)
    x[16 * 700 :] *= 1j
    decoder = e2e.StreamDecoder(model)
    received = np.concatenate([decoder.push(e2e.AWGN(seed=1)(x, model.no(12.0))), decoder.flush()])
    assert len(decoder.stretches) == 2
    for stretch in decoder.stretches:
        assert_decoded(received, stretch, bits, round(stretch.sample / 16))


@pytest.mark.usefixtures("instruction_set")
@pytest.mark.parametrize(("words", "length"), [(1, 1), (7, 3), (256, 4)])
def test_the_kernel_equals_its_definition(words, length):
    rng = np.random.default_rng(words)
    table = rng.normal(size=(words, 2 * length)).view(complex)
    noise = rng.normal(0, 0.1, (200, 2 * length)).view(complex)
    y = table[rng.integers(words, size=200)] * np.exp(0.01j * np.arange(200))[:, None] + noise
    native, plain = Codebook(table), Codebook(table, native=False)
    brute_force = np.linalg.norm(y[:, None] - table, axis=-1).argmin(1)
    np.testing.assert_array_equal([native.nearest(y), plain.nearest(y)], [brute_force] * 2)
    np.testing.assert_allclose(native.measure_phases(y), plain.measure_phases(y), atol=1e-5)
    np.testing.assert_allclose(native.measure_phases(y)[-50:].mean(), 1.745, atol=0.1)
    assert 0 <= native.nearest(y * np.nan).min() <= native.nearest(y * np.nan).max() < words


def test_without_the_kernel_the_stream_is_the_same(fast):
    y = fast.channel(fast.send(600)[1])
    np.testing.assert_array_equal(fast.decode(y, native=False)[0], fast.decode(y)[0])


@pytest.mark.parametrize(
    ("chunk", "error", "message"),
    [
        (np.ones(4), TypeError, "complex samples, got dtype float64"),
        (np.ones((2, 4), complex), ValueError, r"flat array, got shape \(2, 4\)"),
        (np.array([0j, np.nan]), ValueError, "finite, got .*nan.* at index 1"),
    ],
)
def test_a_bad_chunk_is_refused_and_changes_nothing(fast, chunk, error, message):
    y, decoder = fast.send(600)[1], fast.decoder()
    early = decoder.push(y[:5000])
    with pytest.raises(error, match=message):
        decoder.push(chunk)
    received = np.concatenate([early, decoder.push(y[5000:]), decoder.flush()])
    np.testing.assert_array_equal(received, fast.decode(y)[0])


def test_bad_settings_are_named(fast):
    with pytest.raises(TypeError, match=r"`model` must be .* got a `str`"):
        e2e.StreamDecoder("sequence-fast")
    with pytest.raises(ValueError, match=r"`max_offset`.*got 20000.*cycles per sample"):
        fast.decoder(max_offset=20_000)
    with pytest.raises(ValueError, match="only 0 and 1, got 2"):
        e2e.StreamEncoder(fast.model).push([0, 2])
    with pytest.raises(ValueError, match="the 0 bits of all stretches, got 8"):
        fast.decoder().align([0] * 8, [0] * 8)


@pytest.mark.slow
def test_the_target_is_met_through_gnu_radio(bench):
    bits, x = bench.send(100_500)
    no = bench.model.no({"fast": 8.8, "paper": 12.0}[bench.name])
    channel = e2e.GNURadioChannel.doerner(cfo_hz=20e3, sfo_ppm=20)
    received, decoder = bench.decode(channel.transmit(x, no, seed=7))
    places = decoder.align(bits, received)
    right = (received.reshape(-1, 8) == bits.reshape(-1, 8)[places]).all(1)
    assert np.sum(right & (places >= 500)) > 100_000 * (1 - 1e-3)


@pytest.mark.slow
def test_without_cfo_correction_only_networks_that_were_trained_on_it_decode(paper):
    wide = type(paper)("paper-cfo")
    for bench, works in [(paper, False), (wide, True)]:
        bits, x = bench.send(800)
        received, decoder = bench.decode(bench.channel(x, frequency=0.02), correct_cfo=False)
        places = decoder.align(bits, received)
        right = (received.reshape(-1, 8) == bits.reshape(-1, 8)[places]).all(1).sum()
        assert right > 600 if works else right < 100


@pytest.mark.slow
@pytest.mark.parametrize(("correct_cfo", "left"), [(True, 0), (False, 0.02)])
def test_a_labelled_recording_keeps_the_cfo_only_if_asked(paper, correct_cfo, left):
    wide = type(paper)("paper-cfo")
    bits, x = wide.send(600)
    y = x * np.exp(2j * np.pi * 0.02 * np.arange(len(x)))
    labelled = e2e.label_recording(wide.model, y, bits, bler=(0, 1), correct_cfo=correct_cfo)
    # The pilot repeats after 16 samples, and has then turned by the offset.
    turn = np.angle(np.vdot(labelled.windows[:, :-16], labelled.windows[:, 16:]))
    assert turn / (2 * np.pi * 16) == pytest.approx(left, abs=0.002)


def test_a_coherent_receiver_cannot_do_without_cfo_correction(fast):
    with pytest.raises(ValueError, match="`correct_cfo=False` needs the networks"):
        fast.decoder(correct_cfo=False)
