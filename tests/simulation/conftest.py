"""Links and functions that the tests of `simulate` share."""

import numpy as np
import pytest

import e2ecomms as e2e


@pytest.fixture
def qpsk():
    """Builds an uncoded QPSK link, with further steps in its channel or after its demapper."""

    def build(num_bits=20, channel=(), after=()):
        points = e2e.Constellation.qam(2)
        return e2e.Link(
            e2e.Mapper(points),
            [e2e.AWGN(), *channel],
            [e2e.Demapper(points), *after],
            num_bits=num_bits,
        )

    return build


@pytest.fixture
def flips():
    """A function that flips each of 10 bits with probability 10^(-Eb/N0 / 10)."""

    def function(batch_size, ebno_db, seed):
        wrong = np.random.default_rng(seed).random((batch_size, 10)) < 10 ** (-ebno_db / 10)
        return np.zeros_like(wrong), wrong

    return function


@pytest.fixture
def counts():
    """All that an `ErrorRates` has counted, as lists to compare."""
    names = "blocks", "block_errors", "bit_errors", "squared_bit_errors"
    return lambda rates: [getattr(rates, name).tolist() for name in names]
