"""Decoding 5G LDPC, LTE turbo and 5G polar codes."""

import contextlib
import dataclasses
import functools
import io
from collections.abc import Callable
from typing import Any

import numpy as np
import tensorflow as tf

import e2ecomms as e2e

from ..job import Job, Run, same_error_rates


@dataclasses.dataclass(frozen=True)
class Work:
    """Random messages in BPSK over AWGN, at an Eb/N0 that leaves errors to compare."""

    encoder: Callable[[], Any]
    batch: int
    ebno_db: float

    @functools.cached_property
    def _received(self) -> tuple[Any, np.ndarray, tf.Tensor]:
        encoder, rng = self.encoder(), np.random.default_rng(0)
        bits = rng.integers(0, 2, (self.batch, encoder.code.k))
        sent = encoder(bits).numpy()
        variance = 1 / (2 * encoder.code.rate * 10 ** (self.ebno_db / 10))
        y = 2 * sent - 1 + rng.normal(0, np.sqrt(variance), sent.shape)
        return encoder.code, bits, tf.constant(2 * y / variance, tf.float32)

    @property
    def code(self) -> Any:
        return self._received[0]

    def timed(self, decoder: Callable[[tf.Tensor], tf.Tensor], xla: bool = False) -> Run:
        def decode(llr: tf.Tensor) -> tf.Tensor:
            with contextlib.redirect_stdout(io.StringIO()):  # Sionna's turbo decoder prints.
                return decoder(llr)

        compiled, llr = tf.function(decode, jit_compile=xla), self._received[2]
        return lambda: compiled(llr).numpy()

    def check(self, ours: np.ndarray, theirs: np.ndarray) -> str:
        return same_error_rates(*(np.sum((x > 0) != self._received[1], -1) for x in (ours, theirs)))


LDPC = Work(lambda: e2e.LDPCEncoder(e2e.LDPCCode.nr(4000, 8000)), batch=64, ebno_db=1.0)
TURBO = Work(lambda: e2e.TurboEncoder(e2e.TurboCode.lte(2048)), batch=128, ebno_db=0.3)
POLAR = Work(lambda: e2e.PolarEncoder(e2e.PolarCode.nr(128, 256)), batch=512, ebno_db=2.0)


def _our_ldpc() -> Run:
    return LDPC.timed(e2e.BPDecoder(LDPC.code, early_stop=False))


def _our_turbo() -> Run:
    return TURBO.timed(e2e.TurboDecoder(TURBO.code))


def _our_polar() -> Run:
    return POLAR.timed(e2e.PolarDecoder(POLAR.code))


def _sionna_ldpc() -> Run:
    from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder

    decoder = LDPC5GDecoder(LDPC5GEncoder(4000, 8000), cn_update="boxplus", num_iter=20)
    return LDPC.timed(decoder, xla=True)


def _sionna_turbo() -> Run:
    from sionna.phy.fec.turbo import TurboDecoder

    decoder = TurboDecoder(constraint_length=4, terminate=True, num_iter=6, algorithm="map")
    return TURBO.timed(decoder, xla=True)


def _sionna_polar() -> Run:
    from sionna.phy.fec.polar import Polar5GDecoder, Polar5GEncoder

    # The hybrid mode runs the list only where plain cancellation fails the CRC, so its time depends
    # on Eb/N0. The plain "SCL" mode unrolls into a graph that takes over a minute to build.
    return POLAR.timed(Polar5GDecoder(Polar5GEncoder(128, 256), "hybSCL", list_size=8))


JOBS = [
    Job(
        "classical-ldpc",
        f"5G LDPC (8000, 4000), batch {LDPC.batch}, 20 sum-product iterations, no early stop",
        ours=_our_ldpc,
        peer=_sionna_ldpc,
        target=10,
        check=LDPC.check,
        memory=True,
    ),
    Job(
        "classical-turbo",
        f"LTE turbo, k = 2048, batch {TURBO.batch}, 6 iterations of exact BCJR",
        ours=_our_turbo,
        peer=_sionna_turbo,
        target=10,
        check=TURBO.check,
    ),
    Job(
        "classical-polar",
        f"5G polar (256, 128), batch {POLAR.batch}, CRC-aided list of 8, at {POLAR.ebno_db:g} dB",
        ours=_our_polar,
        peer=_sionna_polar,
        target=10,
        check=POLAR.check,
    ),
]
