import functools

import numpy as np
import pytest

import e2ecomms as e2e


class Bench:
    """A shipped modem, at an Eb/N0 at which it gets about one message in 10,000 wrong."""

    def __init__(self, name):
        self.name, self.model = name, e2e.pretrained(f"sequence-{name}")
        self.no = self.model.no({"fast": 9.0, "paper": 13.0, "paper-cfo": 15.0}[name])
        self.decoder = functools.partial(e2e.StreamDecoder, self.model)

    def send(self, messages, seed=1):
        bits = np.random.default_rng(seed).integers(0, 2, 8 * messages)
        return bits, self.encode(bits)

    def encode(self, bits):
        encoder = e2e.StreamEncoder(self.model)
        return np.concatenate([encoder.push(bits), encoder.flush()])

    def channel(self, x, seed=1, frequency=0.01, drift=11.75 / 2e6):
        """A wandering carrier with any phase, and noise."""
        rng = np.random.default_rng(seed + 100)
        cycles = rng.random() + np.cumsum(frequency + np.cumsum(rng.normal(0, drift, len(x))))
        noise = rng.normal(0, np.sqrt(self.no / 2), 2 * len(x)).view(complex)
        return x * np.exp(2j * np.pi * cycles) + noise

    def decode(self, y, **settings):
        decoder = self.decoder(**settings)
        return np.concatenate([decoder.push(y), decoder.flush()]), decoder


_bench = functools.cache(Bench)


@pytest.fixture(params=["fast", pytest.param("paper", marks=pytest.mark.slow)])
def bench(request):
    return _bench(request.param)


@pytest.fixture
def paper():
    return _bench("paper")


@pytest.fixture
def fast():
    return _bench("fast")
