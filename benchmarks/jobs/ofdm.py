"""A sweep of a coded 14 x 48 OFDM grid through TDL-C, with LMMSE channel estimation."""

import numpy as np
import tensorflow as tf

import e2ecomms as e2e

from ..job import Job, Run
from .sweep import peer_sweep, same_rates, share_of_blocks

EBNO_DB = [5.0, 6.0, 7.0]
FRAMES, PEER_FRAMES, PEER_BATCH = 4096, 192, 32  # At each point.
K, PILOT_SYMBOLS, SPACING, DELAY_SPREAD, CARRIER, MAX_SPEED = 1152, [2, 11], 30e3, 300e-9, 3.5e9, 35


def _fading() -> e2e.TDL:
    frame = e2e.OFDMFrame.grid(14, 48, pilot_symbols=PILOT_SYMBOLS, subcarrier_spacing=SPACING)
    ranges = {"delay_spread": DELAY_SPREAD, "max_doppler": (0, MAX_SPEED * CARRIER / 299_792_458)}
    return e2e.TDL("C", frame=frame, domain="frequency", normalize=True, **ranges)


def _our_sweep() -> Run:
    fading, points = _fading(), e2e.Constellation.qam(4)
    code = e2e.LDPCCode.nr(K, 4 * fading.frame.num_data, bits_per_symbol=4)
    estimator = e2e.LMMSEEstimator(fading.frame, e2e.ChannelCovariance.of(fading))
    link = e2e.Link(
        [e2e.LDPCEncoder(code), e2e.Mapper(points), e2e.PilotInserter(fading.frame)],
        [fading, e2e.AWGN()],
        [estimator, e2e.LMMSEEqualizer(), e2e.Demapper(points), e2e.BPDecoder(code, 20)],
        num_bits=K,
    )
    limits = {"min_block_errors": None, "max_blocks": FRAMES}
    return lambda: e2e.simulate(link, EBNO_DB, seed=1, progress=False, **limits)


def _their_sweep() -> Run:
    from sionna import phy

    pilots = {"pilot_pattern": "kronecker", "pilot_ofdm_symbol_indices": PILOT_SYMBOLS}
    grid = phy.ofdm.ResourceGrid(14, 48, SPACING, **pilots)
    n = 4 * int(grid.num_data_symbols)
    encoder = phy.fec.ldpc.LDPC5GEncoder(K, n, num_bits_per_symbol=4)
    decoder = phy.fec.ldpc.LDPC5GDecoder(encoder, cn_update="boxplus", num_iter=20)
    source, to_grid = phy.mapping.BinarySource(), phy.ofdm.ResourceGridMapper(grid)
    mapper, demapper = phy.mapping.Mapper("qam", 4), phy.mapping.Demapper("app", "qam", 4)
    paths = phy.channel.tr38901.TDL("C", DELAY_SPREAD, CARRIER, min_speed=0, max_speed=MAX_SPEED)
    channel = phy.channel.OFDMChannel(paths, grid, normalize_channel=True)
    known = e2e.ChannelCovariance.of(_fading())
    matrices = (tf.constant(one, tf.complex64) for one in (known.time, known.frequency))
    # Frequency first is the faster order, and the one that comes near the joint filter.
    interpolator = phy.ofdm.LMMSEInterpolator(grid.pilot_pattern, *matrices, order="f-t")
    estimator = phy.ofdm.LSChannelEstimator(grid, interpolator=interpolator)
    equalizer = phy.ofdm.LMMSEEqualizer(grid, phy.mimo.StreamManagement(np.ones((1, 1)), 1))

    # XLA cannot compile the interpolator's least squares, so it takes what comes before and after.
    @tf.function(jit_compile=True)
    def transmit(no: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        bits = source([PEER_BATCH, 1, 1, K])
        return bits, channel(to_grid(mapper(encoder(bits))), no)

    @tf.function(jit_compile=True)
    def receive(*signals: tf.Tensor) -> tf.Tensor:
        return decoder(demapper(*equalizer(*signals)))

    @tf.function
    def send(ebno_db: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        no = phy.utils.ebnodb2no(ebno_db, 4, K / n, grid)
        bits, y = transmit(no)
        # In that order, Sionna 1.2.2 leaves the first subcarrier at 0. It gets its neighbour's.
        found = (tf.concat([x[..., 1:2], x[..., 1:]], -1) for x in estimator(y, no))
        return bits, receive(y, *found, no)

    return peer_sweep(send, PEER_BATCH, _our_sweep()(), most_blocks=PEER_FRAMES)


JOBS = [
    Job(
        "ofdm",
        "OFDM sweep: a 14 × 48 grid through TDL-C, LMMSE estimation, 16-QAM, 5G LDPC",
        ours=_our_sweep,
        peer=_their_sweep,
        target=10,
        check=same_rates,
        peer_share=share_of_blocks,
    )
]
