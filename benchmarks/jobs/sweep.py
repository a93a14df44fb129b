"""A whole sweep: 64-QAM on the 802.11n (1296, 648) code with 40 iterations, down to BER 1e-5."""

import functools
from collections.abc import Callable

import numpy as np
import tensorflow as tf

import e2ecomms as e2e

from ..job import Disagreement, Job, LongRun, Run

EBNO_DB = [6.1, 6.4, 6.7, 7.0, 7.3]
BLOCK_ERRORS = 15
PEER_BATCH = 128
# At each point. The peer never stops early, so its time per block is the same for the rest.
PEER_BLOCKS = 2048


def our_sweep() -> Run:
    link = e2e.coded_link(e2e.LDPCCode.wifi(1296, "1/2"), e2e.Constellation.qam(6))
    return lambda: e2e.simulate(
        link, EBNO_DB, min_block_errors=BLOCK_ERRORS, seed=1, progress=False
    )


def _their_sweep() -> Run:
    from sionna import phy

    code = e2e.LDPCCode.wifi(1296, "1/2")
    order = e2e.Interleaver.random(code.n, seed=1)
    source, channel = phy.mapping.BinarySource(), phy.channel.AWGN()
    encoder = phy.fec.linear.LinearEncoder(e2e.LDPCEncoder(code)(np.eye(code.k)).numpy())
    mapper, demapper = phy.mapping.Mapper("qam", 6), phy.mapping.Demapper("app", "qam", 6)
    decoder = phy.fec.ldpc.LDPCBPDecoder(code.H.toarray(), cn_update="boxplus", num_iter=40)

    @tf.function(jit_compile=True)
    def send(ebno_db: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        no, bits = phy.utils.ebnodb2no(ebno_db, 6, 1 / 2), source([PEER_BATCH, code.k])
        y = channel(mapper(tf.gather(encoder(bits), order.permutation, axis=-1)), no)
        return bits, decoder(tf.gather(demapper(y, no), order.inverse, axis=-1))[:, : code.k]

    return peer_sweep(send, PEER_BATCH, our_sweep()(), PEER_BLOCKS)


def peer_sweep(
    send: Callable, batch_size: int, ours: e2e.ErrorRates, most_blocks: int | None = None
) -> Run:
    """`sim_ber` on as many blocks as we needed, so that luck does not enter the ratio.

    With `most_blocks` at a point, the job needs `share_of_blocks` as its `peer_share`.
    """
    from sionna import phy

    batches = np.maximum(1, np.clip(ours.blocks, 0, most_blocks) // batch_size)
    sweep = functools.partial(phy.utils.sim_ber, lambda batch_size, ebno_db: send(ebno_db))

    def run() -> tuple[np.ndarray, np.ndarray]:
        bler = [
            sweep([float(ebno_db)], batch_size, int(count), verbose=False)[1][0]
            for ebno_db, count in zip(ours.ebno_db, batches, strict=True)
        ]
        return np.array(bler), batches * batch_size

    return LongRun(run, lambda: sweep([float(ours.ebno_db[0])], batch_size, 2, verbose=False))


def share_of_blocks(ours: e2e.ErrorRates, theirs: tuple[np.ndarray, np.ndarray]) -> float:
    """How many blocks the peer sent for each of ours."""
    return theirs[1].sum() / ours.blocks.sum()


def same_rates(ours: e2e.ErrorRates, theirs: tuple[np.ndarray, np.ndarray]) -> str:
    """The two draw their own noise, so they get four standard deviations. Ours may go further."""
    bler, blocks = theirs
    errors = np.rint(bler * blocks).astype(int)
    text = f"block errors {ours.block_errors} in {ours.blocks}, against {errors} in {blocks}"
    our_errors, our_blocks = ours.block_errors[: len(bler)], ours.blocks[: len(bler)]
    pooled = (our_errors + errors) / (our_blocks + blocks)
    deviation = np.sqrt(pooled * (1 / our_blocks + 1 / blocks))
    if np.any(np.abs(our_errors / our_blocks - bler) > 4 * deviation):
        raise Disagreement(text)
    return f"{text}; BER down to {ours.ber[-1]:.1e}"


JOBS = [
    Job(
        "sweep",
        "a sweep of 64-QAM on the 802.11n code, 40 iterations, down to BER 1e-5, against `sim_ber`",
        ours=our_sweep,
        peer=_their_sweep,
        target=30,
        check=same_rates,
        peer_share=share_of_blocks,
    )
]
