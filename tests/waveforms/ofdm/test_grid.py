"""Frames with a pilot mask, and the layers that fill and read their grid."""

import dataclasses
import json

import keras
import numpy as np
import pytest
import tensorflow as tf

import e2ecomms as e2e

grid = e2e.OFDMFrame.grid


def random_frame(rng):
    rows, width, tx = rng.integers(2, 5), rng.integers(3, 9), rng.integers(0, 3)
    owner = rng.integers(-3, max(tx, 1), (rows, width))
    owner[0, 0] = -1
    mask = owner == (np.arange(tx)[:, None, None] if tx else 0)
    sizes = {"fft_size": 10, "prefix": rng.integers(3), "first_prefix": rng.integers(2, 11)}
    return grid(rows, width, pilot_mask=mask, subcarrier_spacing=15e3, **sizes)


def test_a_frame_with_none_of_the_later_fields_is_saved_as_the_first_release_did():
    assert e2e.OFDMFrame(first_prefix=8).get_config() == {
        "format": 1,
        "num_data": 3200,
        "fft_size": 64,
        "subcarriers": 50,
        "prefix": 8,
        "pilot_spacing": 8,
        "preamble_symbols": 4,
    }
    assert e2e.OFDMFrame(subcarrier_spacing=15e3).get_config()["format"] == 2


def test_combs_of_antennas_lie_side_by_side_and_stagger_together():
    frame = grid(3, 8, pilot_symbols=[0, 2], pilot_step=4, pilot_offset=1, staggered=True, num_tx=2)
    owners = frame.is_pilot[0] + 2 * frame.is_pilot[1]
    assert owners.tolist() == [[0, 1, 2, 0] * 2, [0] * 8, [2, 0, 0, 1] * 2]
    assert (frame.num_tx, frame.num_pilots, frame.num_data) == (2, 8, 16)


def test_a_5g_slot_lasts_half_a_millisecond():
    frame = grid(14, 48, fft_size=128, prefix=9, first_prefix=11, subcarrier_spacing=30e3)
    assert frame.num_samples / frame.sample_rate == pytest.approx(0.5e-3)
    np.testing.assert_allclose(frame.symbol_times * 3.84e6, 11 + 63.5 + 137 * np.arange(14))


@pytest.mark.parametrize("seed", range(6))
def test_any_frame_is_saved_sent_and_read_back(seed):
    rng = np.random.default_rng(seed)
    frame = random_frame(rng)
    assert e2e.OFDMFrame.from_config(json.loads(json.dumps(frame.get_config()))) == frame
    antennas = frame.is_pilot.shape[:-2]
    x = rng.normal(size=(2, *antennas, frame.num_data, 2)) @ [1, 1j]
    sent = e2e.PilotInserter(frame)(x)
    known = np.delete(sent, frame.data_places, -1)[0]
    mask = np.delete(frame.is_pilot.reshape(*antennas, -1), frame.data_places, -1)
    np.testing.assert_allclose(np.abs(known), mask, atol=1e-6)

    samples = e2e.PreambleInserter(frame)(e2e.OFDMModulator(frame)(sent)).numpy()
    assert samples.shape[-1] == frame.num_samples
    for start, prefix in zip(frame.window_starts, frame.prefixes, strict=True):
        tail = samples[..., start + 10 - prefix : start + 10]
        np.testing.assert_array_equal(samples[..., start - prefix : start], tail)
    twice = e2e.OFDMModulator(frame)(np.tile(sent, 2))
    np.testing.assert_allclose(twice, np.tile(samples, 2), atol=1e-5)
    np.testing.assert_allclose(e2e.OFDMDemodulator(frame)(twice), np.tile(sent, 2), atol=1e-5)
    np.testing.assert_allclose(e2e.PilotRemover(frame)(sent), x, atol=1e-6)


def test_synchronisation_allows_for_a_longer_first_prefix():
    frame = grid(3, 16, pilot_symbols=[1], prefix=2, first_prefix=5, preamble_symbols=2)
    sent = e2e.PilotInserter(frame)(np.ones(32))
    samples = e2e.PreambleInserter(frame)(e2e.OFDMModulator(frame)(sent))
    cut, _ = e2e.Synchronizer(frame)(np.pad(samples, (7, 4)))
    np.testing.assert_allclose(e2e.OFDMDemodulator(frame)(cut), sent, atol=1e-3)


def test_gains_of_all_antennas_and_the_noise_move_with_the_data():
    frame = grid(2, 4, pilot_symbols=[1], pilot_step=4, num_tx=2)
    h, no = tf.random.normal([5, 3, 2, 8]), tf.random.uniform([5, 3, 8])
    _, side = e2e.Chain(e2e.PilotRemover(frame)).run(tf.ones([5, 3, 8]), {"h": h, "no": no})
    np.testing.assert_array_equal(side["h"], np.delete(h, [4, 5], -1))
    np.testing.assert_array_equal(side["no"], np.delete(no, [4, 5], -1))


@pytest.mark.parametrize("energy", [1, 2])
def test_trained_pilots_keep_their_mean_energy_and_reach_the_receiver(energy):
    frame = grid(2, 4, pilot_symbols=[1], pilot_step=2, pilot_energy=energy)
    inserter = e2e.PilotInserter(frame, trainable_pilots=True)
    np.testing.assert_allclose(inserter.known_symbols, frame.known_symbols, atol=1e-6)
    inserter.coordinates.assign([[0, 7], [1, 0]])
    sent = inserter(np.zeros(6)).numpy()
    np.testing.assert_allclose(sent[[4, 6]], np.array([7j, 1]) / 5 * energy**0.5, atol=1e-6)
    image = e2e.GridToImage(frame, shows_pilots=True, pilots=inserter)(sent).numpy()
    np.testing.assert_array_equal(image[..., 2:], image[..., :2])


def test_the_image_has_each_antenna_and_its_noise_in_their_own_channels():
    frame, rng = grid(3, 4, pilot_symbols=[1], num_tx=2), np.random.default_rng(1)
    y, no = rng.normal(size=(5, 2, 12, 2)) @ [1, 1j], rng.uniform(size=(5, 2))
    image = e2e.GridToImage(frame, 2, shows_no=True)(y, no).numpy()
    np.testing.assert_allclose(image[:, 2, 1, 2:4] @ [1, 1j], y[:, 1, 9], atol=1e-6)
    np.testing.assert_allclose(image[:, 2, 1, 4:], np.log10(no), atol=1e-6)
    data = e2e.RealToComplex()(e2e.ImageToData(frame)(image[..., :4]))
    np.testing.assert_allclose(data, e2e.PilotRemover(frame)(y), atol=1e-6)


def test_a_convolution_stands_between_the_image_layers_in_a_link():
    frame, qpsk = grid(3, 4, pilot_symbols=[1]), e2e.Constellation.qam(2)
    flip = keras.initializers.Constant(-np.eye(2)[None, None])
    network = keras.layers.Conv2D(2, 1, kernel_initializer=flip)
    receiver = [e2e.GridToImage(frame), network, e2e.ImageToData(frame)]
    link = e2e.Link([e2e.Mapper(qpsk), e2e.PilotInserter(frame)], e2e.AWGN(), receiver, num_bits=16)
    bits = np.random.default_rng(1).integers(0, 2, (4, 16))
    np.testing.assert_array_equal(link(bits, ebno_db=30.0) > 0, bits)


TWO = grid(2, 4, pilot_symbols=[0], num_tx=2)
MISTAKES = {
    r"shape \[symbols, 50\]": lambda: e2e.OFDMFrame(pilot_mask=np.zeros((50, 14))),
    "only True and False": lambda: grid(1, 2, pilot_mask=[[2, 0]]),
    "several have subcarrier 0": lambda: grid(1, 2, pilot_mask=[[[1, 0]], [[1, 0]]]),
    "leave an element": lambda: grid(1, 2, pilot_symbols=[0]),
    "at most 13, got 14": lambda: grid(14, 2, pilot_symbols=[14]),
    "a comb on each": lambda: grid(2, 8, pilot_symbols=[0], pilot_step=2, num_tx=4),
    "got both": lambda: grid(2, 2, pilot_symbols=[0], pilot_mask=np.eye(2)),
    r"shape \(3, 2\)": lambda: grid(3, 2, pilot_mask=np.eye(2)),
    "None or the 6": lambda: dataclasses.replace(TWO, pilot_mask=np.eye(2, 4)),
    "each of the 4 pilots": lambda: dataclasses.replace(TWO, pilot_values=[1, 1]),
    "at least 8": lambda: e2e.OFDMFrame(first_prefix=4),
    "`subcarrier_spacing` in hertz": lambda: TWO.symbol_times,
    "has none": lambda: e2e.Synchronizer(TWO)(np.ones(8)),
    "needs pilots": lambda: e2e.PilotInserter(grid(2, 4), trainable_pilots=True),
    "2 antennas before time.*SplitAntennas": lambda: e2e.PilotInserter(TWO)(np.ones((3, 4, 2))),
    "3 antennas before time": lambda: e2e.GridToImage(TWO, 3)(np.ones((8, 3))),
    "same `frame`": lambda: e2e.GridToImage(TWO, pilots=e2e.PilotInserter()),
    "padding": lambda: e2e.ImageToData(TWO)(np.ones((1, 2, 2))),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_named(message):
    with pytest.raises(ValueError, match=message):
        MISTAKES[message]()
