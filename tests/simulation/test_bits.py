import numpy as np
import pytest
import tensorflow as tf

from e2ecomms.core.bits import draw_bits
from e2ecomms.simulation.bits import count_errors, draw_blocks


@pytest.mark.parametrize(("blocks", "num_bits"), [(0, 3), (1, 1), (70, 5), (9, 64), (33, 101)])
def test_the_kernel_draws_the_bits_that_tensorflow_draws(instruction_set, blocks, num_bits):
    seed = tf.constant([blocks, 2**31 - 1], tf.int64)
    found = draw_blocks(tf.constant(blocks), num_bits, seed)
    np.testing.assert_array_equal(found, draw_bits(blocks, num_bits, seed), strict=True)


@pytest.mark.parametrize("blocks", [0, 5])
def test_zero_decides_for_0_and_nan_is_always_wrong(instruction_set, blocks, monkeypatch):
    rng = np.random.default_rng(0)
    bits = rng.integers(0, 2, (blocks, 77)).astype("f")
    llr = rng.choice([-np.inf, -1, -0.0, 0, 1, np.inf, np.nan], bits.shape).astype("f")
    wrong, parts = np.isnan(llr) | ((llr > 0) != bits), [slice(0, 70), slice(70, 77)]
    expected = np.stack([wrong[:, part].sum(-1) for part in parts], -1)
    for setting in (instruction_set, "none"):
        monkeypatch.setenv("E2ECOMMS_KERNEL", setting)
        found = count_errors(tf.constant(bits), tf.constant(llr), parts)
        np.testing.assert_array_equal(found, expected)
