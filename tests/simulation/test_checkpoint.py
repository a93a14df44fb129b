import errno
import functools
import json
import os
import runpy
import shutil
import subprocess
import sys
import time
from pathlib import Path

import keras
import numpy as np
import pytest

import e2ecomms as e2e
from e2ecomms.simulation import checkpoint
from e2ecomms.simulation.fingerprint import fingerprint

SAMPLE = Path(__file__).with_name("checkpoint_v1.json")
SCRIPT = """
import e2ecomms as e2e

points, code = e2e.Constellation.qam(2), e2e.LDPCCode.wifi(648, "1/2")
link = e2e.Link(
    [e2e.LDPCEncoder(code), e2e.Mapper(points)],
    e2e.AWGN(),
    [e2e.Demapper(points), lambda llr: 0.9 * llr, e2e.BPDecoder(code, iterations=5)],
    num_bits=code.k,
)


def sweep(**more):
    return e2e.simulate(link, [1, 3], batch_size=32, seed=1, **more)


if __name__ == "__main__":
    import sys

    e2e.simulation.checkpoint._SECONDS_BETWEEN_SAVES = 0.05
    sweep(checkpoint=sys.argv[1], min_block_errors=None, max_blocks=10**9)
"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.json"


def saved_blocks(path):
    return [point["blocks"] for point in json.loads(path.read_text())["points"]]


@pytest.mark.slow
def test_a_killed_run_goes_on_to_the_counts_of_an_uninterrupted_one(tmp_path, path, counts):
    script = tmp_path / "script.py"
    script.write_text(SCRIPT)
    with subprocess.Popen([sys.executable, script, path]) as process:
        try:
            while not (path.exists() and saved_blocks(path)):
                assert process.poll() is None
                time.sleep(0.02)
        finally:
            process.kill()
    sweep = runpy.run_path(str(script))["sweep"]
    limits = {"min_block_errors": None, "max_blocks": saved_blocks(path)[0] + 300}
    assert counts(sweep(checkpoint=path, **limits)) == counts(sweep(**limits))


@pytest.mark.slow
def test_more_points_errors_and_blocks_extend_a_checkpoint(qpsk, path, counts):
    first = e2e.simulate(qpsk(648), [7, 9], min_block_errors=20, max_blocks=100, checkpoint=path)
    wider = {"ebno_db": [0, 7, 9], "min_block_errors": 200, "max_blocks": 3001}
    extended = e2e.simulate(qpsk(648), **wider, checkpoint=path)
    assert counts(extended) == counts(e2e.simulate(qpsk(648), **wider, seed=first.seed))


def test_nothing_is_run_again_and_points_not_asked_for_are_kept(path):
    seeds = []

    def function(batch_size, ebno_db, seed):
        seeds.append(seed)
        return np.zeros((batch_size, 4)), np.zeros((batch_size, 4))

    e2e.simulate(function, [0, 1], max_blocks=30, batch_size=10, checkpoint=path)
    e2e.simulate(function, [1], max_blocks=50, batch_size=10, checkpoint=path)
    assert saved_blocks(path) == [30, 50]
    assert (len(set(seeds)), len(seeds)) == (8, 9)  # One batch is run to learn the block length.


def test_another_batch_size_goes_on_with_new_batches(flips, path):
    first = e2e.simulate(flips, 10, max_blocks=50, batch_size=50, checkpoint=path)
    more = e2e.simulate(flips, 10, max_blocks=80, batch_size=7, checkpoint=path)
    assert more.blocks[0] == 80
    assert first.block_errors[0] < more.block_errors[0] <= first.block_errors[0] + 30


@pytest.mark.parametrize("error", [KeyboardInterrupt, MemoryError])
def test_the_counts_are_saved_when_a_sweep_is_cut_short(path, error):
    def function(batch_size, ebno_db):
        if ebno_db > 0:
            raise error
        return np.zeros((batch_size, 4)), np.zeros((batch_size, 4))

    try:
        e2e.simulate(function, [0, 1], max_blocks=40, checkpoint=path)
    except MemoryError:
        assert error is MemoryError
    assert saved_blocks(path) == [40]


@pytest.mark.slow
def test_other_weights_another_link_or_another_seed_are_refused(qpsk, path):
    link = qpsk(after=[dense := keras.layers.Dense(20)])
    e2e.simulate(link, 0, seed=1, checkpoint=path)
    saved = path.read_bytes()
    with pytest.raises(ValueError, match="`seed` must be 1 or None"):
        e2e.simulate(link, 0, seed=2, checkpoint=path)
    with pytest.raises(ValueError, match="a different link"):
        e2e.simulate(qpsk(), 0, checkpoint=path)
    dense.bias.assign(dense.bias + 1e-6)
    with pytest.raises(ValueError, match="made with different weights"):
        e2e.simulate(link, 0, checkpoint=path)
    assert path.read_bytes() == saved


class Gain(keras.layers.Layer):
    """It has no `get_config`."""

    def __init__(self, gains):
        super().__init__()
        self.gains = gains

    def call(self, x):
        return x * self.gains


def scaled(factor):
    return lambda x: factor * x


def decoder(rate="1/2", **settings):
    return e2e.BPDecoder(e2e.LDPCCode.wifi(648, rate), **settings)


@pytest.mark.parametrize(
    ("one", "other"),
    [
        (decoder, lambda: decoder(iterations=21)),
        (decoder, lambda: decoder("2/3")),
        (lambda: e2e.Interleaver.random(20, seed=1), lambda: e2e.Interleaver.random(20, seed=2)),
        (lambda: Gain(np.ones(20)), lambda: Gain(np.arange(20.0))),
        (lambda: scaled(2), lambda: scaled(3)),
        (lambda: lambda x: 2 * x, lambda: lambda x: 3 * x),
        (lambda: functools.partial(pow, exp=1), lambda: functools.partial(pow, exp=3)),
        (lambda: keras.layers.Lambda(scaled(2)), lambda: keras.layers.Lambda(scaled(3))),
        (lambda: keras.layers.Activation("tanh"), lambda: keras.layers.Activation("relu")),
    ],
)
def test_a_link_built_again_is_the_same_and_one_changed_step_is_not(qpsk, one, other):
    first, again, changed = (fingerprint(qpsk(after=[make()])) for make in (one, one, other))
    assert first == again != changed


@pytest.mark.slow
def test_a_link_is_the_same_after_saving_and_loading(tmp_path):
    link = e2e.BitwiseAutoencoder(2)
    link.save(tmp_path / "link.keras")
    assert fingerprint(keras.saving.load_model(tmp_path / "link.keras")) == fingerprint(link)


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: "",
        lambda text: text[:-20],
        lambda text: text.replace('"blocks": 50', '"blocks": 58'),
        lambda text: text.replace('"version": 1', '"version": 2'),
        lambda text: text.replace('"version": 1', '"version": 4'),
        lambda text: "[1, 2]",
        lambda text: "\0" * len(text),
    ],
)
def test_a_damaged_or_foreign_file_is_never_overwritten(flips, path, damage):
    e2e.simulate(flips, 10, max_blocks=50, checkpoint=path)
    path.write_text(damaged := damage(path.read_text()))
    with pytest.raises(ValueError, match=r"run\.json"):
        e2e.simulate(flips, 10, checkpoint=path)
    assert path.read_text() == damaged


def test_a_full_disk_leaves_the_last_good_file_and_the_sweep_ends(flips, path, counts, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    e2e.simulate(flips, 20, max_blocks=50, seed=1, checkpoint=path)
    monkeypatch.setattr(os, "fsync", full)
    monkeypatch.setattr(checkpoint, "_SECONDS_BETWEEN_SAVES", 0)
    with pytest.warns(RuntimeWarning, match="No space left") as caught:
        rates = e2e.simulate(flips, 20, checkpoint=path)
    assert (len(caught), saved_blocks(path), list(path.parent.iterdir())) == (1, [50], [path])
    assert counts(rates) == counts(e2e.simulate(flips, 20, seed=1))


def test_a_path_that_cannot_be_written_fails_before_the_sweep(flips, tmp_path):
    with pytest.raises(FileNotFoundError, match="folder does not exist"):
        e2e.simulate(flips, 0, checkpoint=tmp_path / "missing" / "run.json")


@pytest.mark.slow
def test_the_saved_sample_goes_on(qpsk, path, counts):
    shutil.copy(SAMPLE, path)
    rates = e2e.simulate(qpsk(), [0, 4], max_blocks=300, min_block_errors=None, checkpoint=path)
    fresh = e2e.simulate(qpsk(), [0, 4], max_blocks=300, min_block_errors=None, seed=7)
    assert saved_blocks(SAMPLE) == [100, 100]
    assert counts(rates) == counts(fresh)
