"""What `simulate` and `fit` cost beyond their kernels."""

import contextlib
import functools
import io
from collections.abc import Callable

import keras
import numpy as np
import tensorflow as tf

import e2ecomms as e2e

from .. import earlier
from ..apart import Apart
from ..job import Disagreement, Job, Run
from .bp import MIN_SUM
from .sweep import our_sweep

BATCH, BATCHES = 512, 24
# A link and its Eb/N0.
Case = Callable[[], tuple[e2e.Link, float]]


def _bpsk() -> tuple[e2e.Link, float]:
    code, points = e2e.LDPCCode.wifi(1296, "1/2"), e2e.Constellation.pam(1)
    transmitter = [e2e.LDPCEncoder(code), e2e.Mapper(points)]
    receiver = [e2e.Demapper(points), e2e.BPDecoder(code, **MIN_SUM)]
    return e2e.Link(transmitter, e2e.AWGN(seed=1), receiver, num_bits=code.k), 2.0


def _qam() -> tuple[e2e.Link, float]:
    return e2e.coded_link(e2e.LDPCCode.wifi(1296, "1/2"), e2e.Constellation.qam(6)), 7.0


def _counts(rates: e2e.ErrorRates) -> np.ndarray:
    return np.array([rates.blocks.sum(), rates.block_errors.sum(), rates.bit_errors.sum()])


def _simulating(case: Case, blocks: int, batch_size: int | None = None) -> Run:
    link, ebno_db = case()
    run = functools.partial(e2e.simulate, link, ebno_db, min_block_errors=None, seed=1)
    return lambda: _counts(run(max_blocks=blocks, batch_size=batch_size, progress=False))


def _decoding(case: Case) -> Run:
    """The link's last layer, again and again on one batch, which so stays in the cache."""
    keras.utils.set_random_seed(1)
    link, ebno_db = case()
    *front, decoder = link.receiver.steps
    bits = np.random.default_rng(0).integers(0, 2, (BATCH, link.num_bits))
    llr = e2e.Chain(front)(link.send(bits, ebno_db)[0], no=link.no(ebno_db))
    decode = tf.function(lambda llr: decoder(llr)).get_concrete_function(llr)

    def run() -> np.ndarray:
        for _ in range(BATCHES):
            decoded = decode(llr)
        errors = np.sum((decoded.numpy() > 0) != bits, -1)
        return np.array([BATCH, np.count_nonzero(errors), errors.sum()])

    return run


def _counting_a_sweep() -> Run:
    sweep = our_sweep()
    return lambda: _counts(sweep())


def _fitting() -> Run:
    """The README's autoencoder. Each run builds and traces a new one, as a user's script does."""

    def run() -> float:
        keras.utils.set_random_seed(1)
        points = e2e.Constellation.qam(6, trainable=True)
        ends = e2e.Mapper(points), e2e.AWGN(), e2e.Demapper(points)
        autoencoder = e2e.Link(*ends, num_bits=6, code_rate=1 / 2, ebno_db=6)
        autoencoder.compile(keras.optimizers.Adam(0.01), metrics=[e2e.BMI(6)])
        with contextlib.redirect_stdout(io.StringIO()):
            history = autoencoder.fit(e2e.random_bits(1000, 6), steps_per_epoch=2000)
        return history.history["bmi"][0]

    return run


def _text(ours: np.ndarray, theirs: np.ndarray) -> str:
    return f"{ours[1]} of {ours[0]} blocks wrong, against {theirs[1]} of {theirs[0]}"


def _same_bler(ours: np.ndarray, theirs: np.ndarray) -> str:
    """The two draw their own noise, so they get four standard deviations and one error."""
    expected = theirs[0] * ours[1] / ours[0]
    if abs(theirs[1] - expected) > 4 * np.sqrt(expected) + 1:
        raise Disagreement(_text(ours, theirs))
    return _text(ours, theirs)


def _same_counts(ours: np.ndarray, theirs: np.ndarray) -> str:
    if not np.array_equal(ours, theirs):
        raise Disagreement(f"blocks, block errors and bit errors {ours}, against {theirs}")
    return _text(ours, theirs)


def _same_bmi(ours: float, theirs: float) -> str:
    text = f"BMI {ours:.4f}, against {theirs:.4f}"
    if not abs(ours - theirs) < 1e-3:
        raise Disagreement(text)
    return text


def _over_decoder(name: str, work: str, case: Case, target: float) -> Job:
    return Job(
        f"overhead-{name}",
        f"`simulate` on one core, batch {BATCH}: {work}",
        ours=Apart(functools.partial(_simulating, case, BATCH * BATCHES, BATCH), cores=1),
        peer=Apart(functools.partial(_decoding, case), cores=1),
        target=target,
        check=_same_bler,
        against="its decoder alone",
        at_most=True,
    )


_SIXTEEN_BLOCKS = functools.partial(_simulating, _qam, 16)

JOBS = [
    _over_decoder("bpsk", "BPSK at 2 dB, 10 layered min-sum iterations", _bpsk, 2.0),
    _over_decoder("qam", "64-QAM at 7 dB, 40 sum-product iterations", _qam, 1.35),
    Job(
        "overhead-again",
        "a further `simulate` of that 64-QAM link, for 16 blocks",
        ours=_SIXTEEN_BLOCKS,
        peer=earlier.earlier(_SIXTEEN_BLOCKS),
        target=10,
        check=_same_counts,
        against=earlier.NAME,
    ),
    Job(
        "overhead-cores",
        "the sweep of 64-QAM down to BER 1e-5, on two cores",
        ours=Apart(_counting_a_sweep, cores=2),
        peer=Apart(_counting_a_sweep, cores=1),
        target=1.8,
        check=_same_counts,
        against="one core",
    ),
    Job(
        "overhead-fit",
        "`fit` of the README's autoencoder, with its tracing",
        ours=Apart(_fitting),
        peer=earlier.earlier(_fitting),
        target=2,
        check=_same_bmi,
        against=earlier.NAME,
    ),
]
