"""A sweep of 16-QAM on 4 x 16 Rayleigh fading, with LMMSE detection and an LDPC code."""

import numpy as np
import tensorflow as tf

import e2ecomms as e2e

from ..job import Job, Run
from .sweep import peer_sweep, same_rates, share_of_blocks

TX, RX, M, ITERATIONS = 4, 16, 4, 20
EBNO_DB = [-7.8, -7.4, -7.0, -6.6]
BLOCK_ERRORS = 30
PEER_BATCH = 128
# At a point. The peer's decoder never stops early, so its time per block does not change.
PEER_BLOCKS = 1024


def _our_sweep() -> Run:
    code, points = e2e.LDPCCode.wifi(1296, "1/2"), e2e.Constellation.qam(M)
    link = e2e.Link(
        [e2e.LDPCEncoder(code), e2e.Mapper(points), e2e.SplitAntennas(TX)],
        [e2e.MIMOFading(TX, RX, returns_state=True), e2e.AWGN()],
        [e2e.MIMODetector(points), e2e.MergeAntennas(), e2e.BPDecoder(code, ITERATIONS)],
        num_bits=code.k,
    )
    return lambda: e2e.simulate(
        link, EBNO_DB, min_block_errors=BLOCK_ERRORS, seed=1, progress=False
    )


def _their_sweep() -> Run:
    from sionna import phy

    code, source = e2e.LDPCCode.wifi(1296, "1/2"), phy.mapping.BinarySource()
    encoder = phy.fec.linear.LinearEncoder(e2e.LDPCEncoder(code)(np.eye(code.k)).numpy())
    mapper, demapper = phy.mapping.Mapper("qam", M), phy.mapping.Demapper("app", "qam", M)
    channel = phy.channel.FlatFadingChannel(TX, RX, return_channel=True)
    decoder = phy.fec.ldpc.LDPCBPDecoder(code.H.toarray(), cn_update="boxplus", num_iter=ITERATIONS)

    @tf.function(jit_compile=True)
    def decode(x: tf.Tensor, no: tf.Tensor) -> tf.Tensor:
        by_stream = [tf.transpose(tf.reshape(a, [PEER_BATCH, -1, TX]), [0, 2, 1]) for a in (x, no)]
        return decoder(tf.reshape(demapper(*by_stream), [PEER_BATCH, code.n]))[:, : code.k]

    # The channel and the equaliser are faster in a plain graph than under XLA, and with one noise
    # covariance for all vectors.
    @tf.function
    def send(ebno_db: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        no, bits = phy.utils.ebnodb2no(ebno_db, M, 1 / 2), source([PEER_BATCH, code.k])
        x = tf.transpose(tf.reshape(mapper(encoder(bits)), [PEER_BATCH, TX, -1]), [0, 2, 1])
        y, h = channel(tf.reshape(x, [-1, TX]), no)
        return bits, decode(*phy.mimo.lmmse_equalizer(y, h, tf.complex(no * tf.eye(RX), 0.0)))

    return peer_sweep(send, PEER_BATCH, _our_sweep()(), PEER_BLOCKS)


JOBS = [
    Job(
        "mimo",
        f"a sweep of {TX} × {RX} MIMO with LMMSE detection, 16-QAM on the 802.11n code, "
        f"{ITERATIONS} iterations",
        ours=_our_sweep,
        peer=_their_sweep,
        target=10,
        check=same_rates,
        peer_share=share_of_blocks,
    )
]
