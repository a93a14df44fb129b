"""Decoding the shipped TurboAE code. The peer is our own neural decoder, and not Sionna."""

import functools

import numpy as np
import tensorflow as tf

import e2ecomms as e2e

from ..job import Disagreement, Job, Run

_BITS = np.random.default_rng(1).integers(0, 2, (512, 100))


def _decoding(name: str) -> Run:
    model = e2e.pretrained(f"turboae-{name}")
    no = model.no(1.76)
    y = e2e.AWGN(seed=1)(model.encoder(_BITS), no)
    decode = tf.function(lambda y: model.decoder(y, no))
    return lambda: decode(y).numpy()


def both_decode(ours: np.ndarray, theirs: np.ndarray) -> str:
    """They are different decoders, so each is only held to what was sent."""
    rates = [np.mean((llr > 0) != _BITS) for llr in (ours, theirs)]
    text = "BER {:.1e}, against {:.1e}".format(*rates)
    if max(rates) > 0.01:
        raise Disagreement(text)
    return text


JOBS = [
    Job(
        "turboae",
        "decoding 512 blocks by BCJR, with `turboae-trellis`",
        ours=functools.partial(_decoding, "trellis"),
        peer=functools.partial(_decoding, "continuous"),
        target=4,
        check=both_decode,
        against="the networks of `turboae-continuous`",
    )
]
