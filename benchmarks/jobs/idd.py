"""Iterative demapping and decoding on the 802.11n (1296, 648) code: a sweep and a training step."""

import functools
from collections.abc import Callable
from typing import Any

import keras
import numpy as np
import tensorflow as tf

import e2ecomms as e2e

from .. import earlier
from ..job import Disagreement, Job, Run
from .sweep import peer_sweep, same_rates, share_of_blocks

ITERATIONS = 40
EBNO_DB = [5.9, 6.1, 6.3, 6.5]
# On to BER 1e-5, for which the peer would need about an hour a round. Its loop never stops
# early, so its time per block is the same at every point.
DEEP_EBNO_DB = [*EBNO_DB, 6.8, 7.0, 7.2]
BLOCK_ERRORS = 15
PEER_BATCH, PEER_BLOCKS = 32, 256
TRAINING = {"m": 8, "codewords": 8, "ebno_db": 9.0}


@functools.cache
def _code() -> tuple[e2e.LDPCCode, e2e.Interleaver]:
    return e2e.LDPCCode.wifi(1296, "1/2"), e2e.Interleaver.random(1296, seed=1)


def _their_receiver(m: int) -> Callable:
    """`(demapper, y, no, sent)` to the last LLRs, and the summed loss if `sent` is given."""
    from sionna import phy

    code, order = _code()
    decoder = phy.fec.ldpc.LDPCBPDecoder(
        code.H.toarray(), cn_update="boxplus", num_iter=1, hard_out=False, return_state=True
    )
    edge_bit = np.sort(code.H.indices)

    def receive(demapper: Any, y: tf.Tensor, no: Any, sent: tf.Tensor | None = None) -> tuple:
        def step(before: tf.Tensor, decoded: tf.Tensor, state: tf.Tensor, loss: Any) -> tuple:
            prior = tf.gather(decoded - before, order.permutation, axis=-1)
            llr = demapper(y, no, tf.reshape(prior, [*y.shape, m]))
            if sent is not None:
                loss += tf.reduce_mean(tf.nn.softplus(llr * (1 - 2 * sent)))
            extrinsic = tf.gather(llr - prior, order.inverse, axis=-1)
            extrinsic = tf.clip_by_value(extrinsic, -decoder.llr_max, decoder.llr_max)
            # The peer's state is what the bits send, so the demapper's news must be added to it.
            state += tf.gather(tf.transpose(extrinsic - before), edge_bit)
            return extrinsic, *decoder(extrinsic, msg_v2c=state), loss

        zeros = tf.zeros([y.shape[0], code.n])
        start = zeros, zeros, tf.zeros([len(edge_bit), y.shape[0]]), 0.0
        found = tf.while_loop(lambda *_: True, step, start, maximum_iterations=ITERATIONS)
        return found[1], found[3]

    return receive


def _our_sweep(ebno_db: list[float] = EBNO_DB) -> Run:
    link = e2e.IDDAutoencoder(
        _code()[0], 6, iterations=ITERATIONS, constellation=e2e.Constellation.qam(6), demapper="app"
    )
    return lambda: e2e.simulate(
        link, ebno_db, min_block_errors=BLOCK_ERRORS, batch_size=128, seed=1, progress=False
    )


def _their_sweep() -> Run:
    from sionna import phy

    code, order = _code()
    source, channel = phy.mapping.BinarySource(), phy.channel.AWGN()
    encoder = phy.fec.linear.LinearEncoder(e2e.LDPCEncoder(code)(np.eye(code.k)).numpy())
    mapper = phy.mapping.Mapper("qam", 6)
    receive = functools.partial(_their_receiver(6), phy.mapping.Demapper("app", "qam", 6))

    @tf.function(jit_compile=True)
    def send(ebno_db: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        no, bits = phy.utils.ebnodb2no(ebno_db, 6, 1 / 2), source([PEER_BATCH, code.k])
        y = channel(mapper(tf.gather(encoder(bits), order.permutation, axis=-1)), no)
        return bits, tf.cast(receive(y, no)[0][:, : code.k] > 0, tf.float32)

    return peer_sweep(send, PEER_BATCH, _our_sweep()(), PEER_BLOCKS)


def _designed_sweep() -> Run:
    link, ebno_db = e2e.pretrained("designed-m8"), [7.5, 7.75, 8.0, 8.25]
    limits = {"min_block_errors": None, "max_blocks": 1024, "batch_size": 256}
    return lambda: e2e.simulate(link, ebno_db, seed=1, progress=False, **limits).block_errors


def _same_blocks(ours: np.ndarray, theirs: np.ndarray) -> str:
    """Both get the same noise, but rounding may tip a block that is on the edge."""
    text = f"block errors {ours}, against {theirs}"
    if not (theirs.any() and np.allclose(ours, theirs, rtol=0.02, atol=2)):
        raise Disagreement(text)
    return text


def _training_data() -> tuple[tf.Tensor, tf.Tensor, float]:
    """Interleaved codewords, noise, and its variance: the same for both sides."""
    (code, order), rng, m = _code(), np.random.default_rng(0), int(TRAINING["m"])
    sent = order(e2e.LDPCEncoder(code)(rng.integers(0, 2, (int(TRAINING["codewords"]), code.k))))
    no = e2e.ebno_to_no(TRAINING["ebno_db"], m, 1 / 2)
    noise = rng.normal(0, np.sqrt(no / 2), (len(sent), code.n // m, 2)) @ np.array([1, 1j])
    return sent, tf.constant(noise, tf.complex64), no


def _step(loss_of: Callable[[], tf.Tensor], weights: Any) -> Run:
    optimizer = keras.optimizers.Adam(0.0)  # So that each round does the same work.
    optimizer.build([weights])

    @tf.function
    def step() -> tuple[tf.Tensor, tf.Tensor]:
        with tf.GradientTape() as tape:
            loss = loss_of()
        gradient = tape.gradient(loss, weights)
        optimizer.apply([gradient], [weights])
        return loss, gradient

    return lambda: [x.numpy() for x in step()]


def _our_step() -> Run:
    (code, order), (sent, noise, no) = _code(), _training_data()
    points = e2e.Constellation.qam(int(TRAINING["m"]), trainable=True)
    mapper = e2e.Mapper(points)
    receiver = e2e.IDDReceiver(e2e.Demapper(points), e2e.BPDecoder(code), ITERATIONS, 1, order)

    def loss() -> tf.Tensor:
        llr = receiver.unroll(mapper(sent) + noise, no, training=True).demapper
        return ITERATIONS * tf.reduce_mean(tf.nn.softplus(llr * (1 - 2 * sent)))

    return _step(loss, points.coordinates)


def _their_step() -> Run:
    from sionna import phy

    (sent, noise, no), m = _training_data(), int(TRAINING["m"])
    weights = keras.Variable(e2e.Constellation.qam(m).coordinates.numpy())
    points = phy.mapping.Constellation("custom", m, phy.mapping.qam(m))
    mapper = phy.mapping.Mapper(constellation=points)
    demapper = phy.mapping.Demapper("app", constellation=points)

    # Only this part, since XLA cannot compile the gradient of the peer's decoder.
    @tf.function(jit_compile=True)
    def demap(values: tf.Tensor, y: tf.Tensor, no: float, prior: tf.Tensor) -> tf.Tensor:
        points.points = values
        return demapper(y, no, prior)

    receive = _their_receiver(m)

    def loss() -> tf.Tensor:
        # Its own `normalize=True` would not reach the points that its demapper uses.
        unit = weights * tf.math.rsqrt(2 * tf.reduce_mean(tf.square(weights)))
        points.points = values = tf.complex(unit[:, 0], unit[:, 1])
        return receive(functools.partial(demap, values), mapper(sent) + noise, no, sent)[1]

    return _step(loss, weights)


def _same_step(ours: list[np.ndarray], theirs: list[np.ndarray]) -> str:
    """The two limit their messages differently, so late iterations differ a little."""
    cosine = np.vdot(ours[1], theirs[1]) / np.linalg.norm(ours[1]) / np.linalg.norm(theirs[1])
    text = f"loss {ours[0]:.4f} against {theirs[0]:.4f}; cosine of the gradients {cosine:.4f}"
    if not (np.isclose(ours[0], theirs[0], rtol=0.02) and cosine > 0.9998):
        raise Disagreement(text)
    return text


JOBS = [
    Job(
        "idd-sweep",
        f"IDD of 64-QAM on the 802.11n code, {ITERATIONS} iterations: a sweep down to BER 1e-3",
        ours=_our_sweep,
        peer=_their_sweep,
        target=30,
        check=same_rates,
        peer_share=share_of_blocks,
    ),
    Job(
        "idd-deep",
        "the same down to BER 1e-5",
        ours=functools.partial(_our_sweep, DEEP_EBNO_DB),
        peer=_their_sweep,
        target=30,
        check=same_rates,
        peer_share=share_of_blocks,
    ),
    Job(
        "idd-designed",
        "the IDD sweep of `designed-m8`: 1024 blocks at each of four points from 7.5 to 8.25 dB",
        ours=_designed_sweep,
        peer=earlier.earlier(_designed_sweep),
        target=2,
        check=_same_blocks,
        against=earlier.NAME,
    ),
    Job(
        "idd-training",
        f"a step through {ITERATIONS} IDD iterations: 256 trainable points, the exact demapper, "
        f"{TRAINING['codewords']} codewords",
        ours=_our_step,
        peer=_their_step,
        target=3,
        check=_same_step,
        memory=True,
    ),
]
