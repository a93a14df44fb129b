"""Belief propagation on 512 codewords of the 802.11n (1296, 648) code, with no early stop."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import tensorflow as tf

import e2ecomms as e2e

from ..job import Disagreement, Job, Run, same_error_rates

BATCH = 512
EBNO_DB = 1.5  # Low enough for every decoder to make errors that can be compared.
MIN_SUM: dict[str, Any] = {"iterations": 10, "rule": "min-sum", "schedule": "layered", "scale": 0.8}


@functools.cache
def received(ebno_db: float = EBNO_DB) -> tuple[e2e.LDPCCode, np.ndarray, tf.Tensor]:
    """The code, random codewords, and their LLRs after BPSK over AWGN."""
    code, rng = e2e.LDPCCode.wifi(1296, "1/2"), np.random.default_rng(0)
    codewords = e2e.LDPCEncoder(code)(rng.integers(0, 2, (BATCH, code.k))).numpy()
    variance = code.n / (2 * code.k * 10 ** (ebno_db / 10))
    y = 2 * codewords - 1 + rng.normal(0, np.sqrt(variance), codewords.shape)
    return code, codewords, tf.constant(2 * y / variance, tf.float32)


def _errors(llr: np.ndarray) -> np.ndarray:
    return np.sum((llr > 0) != received()[1], axis=-1)


def _timed(decoder: Callable[[tf.Tensor], tf.Tensor], xla: bool) -> Run:
    decode, llr = tf.function(lambda llr: decoder(llr), jit_compile=xla), received()[2]
    return lambda: decode(llr).numpy()


def _ours(xla: bool = False, **settings: Any) -> Run:
    decoder = e2e.BPDecoder(received()[0], early_stop=False, returns="codeword", **settings)
    return _timed(decoder, xla)


def _sionna() -> Run:
    from sionna.phy.fec.ldpc import LDPCBPDecoder

    decoder = LDPCBPDecoder(
        received()[0].H.toarray(), cn_update="boxplus", num_iter=20, hard_out=False
    )
    return _timed(decoder, xla=True)


def _same_errors(ours: np.ndarray, theirs: np.ndarray) -> str:
    return same_error_rates(_errors(ours), _errors(theirs))


def _same_errors_as_the_definition(ours: np.ndarray, theirs: np.ndarray) -> str:
    """The peer runs another algorithm in this job, so its errors are only shown."""
    try:
        text = _same_errors(ours, _ours(native=False, **MIN_SUM)())
    except Disagreement as error:
        raise Disagreement(f"{error} by our TensorFlow definition") from None
    errors = _errors(theirs)
    return (
        f"{text} by our TensorFlow definition "
        f"(the peer's sum-product: {errors.sum()} in {np.count_nonzero(errors)})"
    )


JOBS = [
    Job(
        "bp-kernel",
        "BP on 802.11n (1296, 648), batch 512, 20 flooding sum-product iterations, no early stop",
        ours=_ours,
        peer=_sionna,
        target=15 if e2e.kernel_info()["instruction_set"] == "avx512" else 13,
        check=_same_errors,
        memory=True,
    ),
    Job(
        "bp-xla",
        "the same under `jit_compile=True`, with no C++",
        ours=functools.partial(_ours, xla=True),
        peer=_sionna,
        target=1.5,
        check=_same_errors,
        memory=True,
    ),
    Job(
        "bp-minsum",
        "10 layered min-sum iterations, against Sionna's time for the first row",
        ours=functools.partial(_ours, **MIN_SUM),
        peer=_sionna,
        target=50,
        check=_same_errors_as_the_definition,
        memory=True,
    ),
]
