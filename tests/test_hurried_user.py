"""Slips that are easy to make. Each must be named where it is made."""

import subprocess
import sys

import keras
import numpy as np
import pytest
import tensorflow as tf

import e2ecomms as e2e

Y = np.zeros((2, 2), complex)
H = [[1, 1, 0, 1, 1, 0], [1, 0, 1, 0, 1, 1]]


def qpsk():
    return e2e.Constellation.qam(2)


SLIPS = {
    "`bits` must hold only 0 and 1, got -1": lambda: e2e.Mapper(qpsk())([-1, 1]),
    "lists of unequal length": lambda: e2e.Mapper(qpsk())([[0, 1], [1]]),
    "`bits` must be an array of numbers, got None": lambda: e2e.Mapper(qpsk())(None),
    "converts from dB": lambda: e2e.Demapper(qpsk())(Y, -3),
    "`prior` must have the leading axes": lambda: e2e.Demapper(qpsk())(Y, 1, np.zeros((3, 4))),
    "`points` must be an array": lambda: e2e.Constellation([[1, 2], [3]]),
    "`Constellation.read` opens a file": lambda: e2e.Constellation("points.csv"),
    "at most 16, got 40": lambda: e2e.Constellation.qam(40),
    "`n` must be at least 1 and at most": lambda: e2e.Interleaver.random(10**12),
    "`bits` must have shape": lambda: e2e.BitErrorRate()(1, 2.0),
    "`ebno_db` must be at least": lambda: e2e.ebno_to_no(4000, 2),
    "`ebno_db` must hold real numbers": lambda: e2e.ebno_to_no(["a"], 2),
    "`ebno_db` must be real": lambda: e2e.ebno_to_no(tf.constant(1j), 2),
    "must fill whole symbols": lambda: e2e.coded_link(e2e.LDPCCode(H), e2e.Constellation.qam(4)),
    "`interleaver` must have the code's n = 6": lambda: e2e.coded_link(
        e2e.LDPCCode(H), qpsk(), interleaver=e2e.Interleaver([1, 0])
    ),
}


@pytest.mark.parametrize("message", SLIPS)
def test_a_slip_is_named(message):
    with pytest.raises((TypeError, ValueError), match=message):
        SLIPS[message]()


def test_a_link_takes_an_empty_batch_and_stays_in_float32_under_mixed_precision():
    keras.mixed_precision.set_global_policy("mixed_float16")
    try:
        link = e2e.coded_link(e2e.LDPCCode(H), qpsk(), ebno_db=30)
    finally:
        keras.mixed_precision.set_global_policy("float32")
    assert link(np.zeros((0, 4))).shape == (0, 4)
    llr = link([[True, False, False, True]])
    assert (llr.dtype, (llr > 0).numpy().tolist()) == (tf.float32, [[True, False, False, True]])


def test_another_back_end_is_refused_on_import():
    script = (
        "import sys, types\n"
        "backend = types.SimpleNamespace(backend=lambda: 'jax')\n"
        "sys.modules['keras'] = types.SimpleNamespace(backend=backend)\n"
        "import e2ecomms"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=False
    )
    assert "Set KERAS_BACKEND=tensorflow" in done.stderr
