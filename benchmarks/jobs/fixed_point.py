"""Min-sum in fixed point against our own in floating point, on one core."""

import functools

import numpy as np
import tensorflow as tf

import e2ecomms as e2e

from ..apart import Apart
from ..job import Disagreement, Job, Run, Side
from .bp import BATCH, MIN_SUM, received

CALLS = 20  # For each request to the side's process.
TARGETS = {16: 1.6, 8: 2.5}


def _decoding(message_bits: int | None, early_stop: bool) -> Run:
    code, codewords, llr = received(2.0 if early_stop else 1.5)
    decoder = e2e.BPDecoder(code, early_stop=early_stop, message_bits=message_bits, **MIN_SUM)
    decode = tf.function(lambda llr: decoder(llr)).get_concrete_function(llr)
    sent = codewords[:, code.info_positions] > 0

    def run() -> int:
        for _ in range(CALLS):
            decoded = decode(llr)
        return np.count_nonzero(np.any((decoded.numpy() > 0) != sent, -1))

    return run


def _side(message_bits: int | None, early_stop: bool) -> Side:
    return Apart(functools.partial(_decoding, message_bits, early_stop), cores=1)


def _nearly_the_same_errors(ours: int, theirs: int) -> str:
    """A loss of 0.1 dB would about double the block errors."""
    text = f"{ours} of {BATCH} blocks wrong, against {theirs}"
    if abs(ours - theirs) > 0.25 * theirs + 3:
        raise Disagreement(text)
    return text


def _jobs(suffix: str, early_stop: bool) -> list[Job]:
    peer, how = _side(None, early_stop), "early stop at 2 dB" if early_stop else "no early stop"
    return [
        Job(
            f"fixed-{bits}{suffix}",
            f"10 layered min-sum iterations on one core, batch {BATCH}, {how}: "
            f"`message_bits={bits}`",
            ours=_side(bits, early_stop),
            peer=peer,
            target=target,
            check=_nearly_the_same_errors,
            against="floating point",
        )
        for bits, target in TARGETS.items()
    ]


JOBS = [*_jobs("", early_stop=False), *_jobs("-early", early_stop=True)]
