import subprocess
import sys

import keras
import numpy as np
import pytest

import e2ecomms as e2e

RUNNER = """
import sys, numpy as np, tensorflow as tf
sys.modules["e2ecomms"] = None
bits = np.load("bits.npy")
tx, rx, link, neural_tx, faded_rx = map(tf.saved_model.load, sys.argv[1:])
x = tx.serve(bits)
np.savez(
    "results.npz", x=x, llr=rx.serve(x + 0.2, 0.3), first=link.serve(bits, 9.0),
    second=link.serve(bits, 9.0), neural=neural_tx.serve(bits[:, :2], 0.3),
    faded=faded_rx.serve(x[:, :1], 0.3, x[:, 1:2]),
)
"""


class Gain(keras.layers.Layer):
    def call(self, x):
        return x * x, {"h": x}


class Equalizer(keras.layers.Layer):
    def call(self, y, h):
        return y / h


@pytest.mark.slow
def test_trained_parts_and_the_link_run_without_this_package(tmp_path):
    points = e2e.Constellation.qam(2, trainable=True)
    trainer = e2e.Link(e2e.Mapper(points), e2e.AWGN(), e2e.Demapper(points), num_bits=2, ebno_db=0)
    trainer.compile(keras.optimizers.SGD(0.5), run_eagerly=True, jit_compile=False)
    trainer.train_on_batch(*[np.array([[0.0, 1], [1, 1]])] * 2)
    code = e2e.LDPCCode([[1, 1, 0, 1, 1, 0], [1, 0, 1, 0, 1, 1]])
    e2e.coded_link(code, points, iterations=3).save(tmp_path / "link.keras")
    link = keras.saving.load_model(tmp_path / "link.keras")
    neural = e2e.Link(
        e2e.Mapper(e2e.NeuralConstellation(2)),
        Gain(),
        [Equalizer(), e2e.NeuralDemapper(2, units=[4])],
        num_bits=2,
    )
    neural.build()
    parts = [link.transmitter, link.receiver, link, neural.transmitter, neural.receiver]
    for index, part in enumerate(parts):
        part.export(tmp_path / str(index), verbose=False)
    bits = np.random.default_rng(1).integers(0, 2, (5, 4)).astype("float32")
    np.save(tmp_path / "bits.npy", bits)
    command = [sys.executable, "-c", RUNNER, *"01234"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr

    results, x = np.load(tmp_path / "results.npz"), link.transmitter(bits)
    expected = {
        "x": x,
        "llr": link.receiver(x + 0.2, 0.3),
        "neural": neural.transmitter(bits[:, :2], 0.3),
        "faded": neural.receiver(x[:, :1], 0.3, h=x[:, 1:2]),
    }
    for name, value in expected.items():
        np.testing.assert_allclose(results[name], value, rtol=1e-3, atol=1e-3, err_msg=name)
    np.testing.assert_array_equal(results["first"] > 0, bits)
    assert not np.array_equal(results["first"], results["second"])


def test_a_part_that_has_seen_no_input_says_what_to_do(tmp_path):
    link = e2e.Link(lambda bits: 1 - 2 * bits, e2e.AWGN(), lambda y: -y, num_bits=2)
    with pytest.raises(ValueError, match="Call the link once"):
        link.receiver.export(tmp_path / "receiver")
