"""The recipe of the shipped model `broadcast-10db`.

It trains 256 points for two users whose Es/N0 is 5 and 15 dB, on a weighted sum of their BMIs. The
far user has 2 bits of each label. The near user has 6, and cancels the far user's first. The model
is saved with a 5G LDPC code for each.
"""

import math
import time

import common
import keras
import tensorflow as tf

import e2ecomms as e2e

ESNO_DB = 15.0  # At the near user.
NOISE_DB = [10.0, 0.0]
M = [2, 6]
WEIGHTS = [2.0, 1.0]  # Of the far and the near user's rate.
START_POWERS = [2, 1]
SYMBOLS = 2048
NUM_BITS = [1840, 6144]


class Genie(keras.layers.Layer):
    """Tells the near user's demapper the far user's bits, as their decoder will."""

    def call(self, bits: tf.Tensor) -> tuple:
        return bits, {"prior": (2 * bits - 1) * ([100.0] * M[0] + [0.0] * M[1])}


def start(trainable: bool = False) -> e2e.Constellation:
    return e2e.superpose([e2e.Constellation.qam(m) for m in M], START_POWERS, trainable=trainable)


def autoencoder(points: e2e.Constellation) -> e2e.Link:
    """One symbol for each example, with no codes."""
    far = [e2e.Chain(e2e.Demapper(points), ignores="prior"), e2e.Demultiplexer(M, user=0)]
    near = [e2e.Demapper(points), e2e.Demultiplexer(M, user=1)]
    return e2e.Link(
        [Genie(), e2e.Mapper(points)],
        e2e.BroadcastChannel(NOISE_DB),
        e2e.Receivers([far, near]),
        num_bits=M,
        ebno_db=ESNO_DB - 10 * math.log10(sum(M)),
        user_weights=WEIGHTS,
    )


def train(steps: int) -> e2e.Constellation:
    link = autoencoder(points := start(trainable=True))
    rate = keras.optimizers.schedules.CosineDecay(1e-2, steps, alpha=0.002)
    link.compile(keras.optimizers.Adam(rate), metrics=[[e2e.BMI(m)] for m in M])
    link.fit(e2e.random_bits(4096, sum(M)), steps_per_epoch=steps // 4, epochs=4, verbose=2)
    return points


def on_codes(points: e2e.Constellation, m: list[int] = M, quick: bool = False) -> e2e.Link:
    """The whole link. `quick` makes the blocks short."""
    cut = 16 if quick else 1
    num_bits = [k // cut for k in NUM_BITS]
    # 5G's own interleaver puts the information bits on the best protected bits of each label.
    codes = [
        e2e.LDPCCode.nr(k, bits * SYMBOLS // cut, bits_per_symbol=bits)
        for k, bits in zip(num_bits, m, strict=True)
    ]
    encoders = [e2e.LDPCEncoder(code) for code in codes]
    decoders = [e2e.BPDecoder(code, iterations=40) for code in codes]
    demapper = e2e.Demapper(points)
    far = [demapper, e2e.Demultiplexer(m, user=0), decoders[0]]
    near = e2e.SuccessiveCancellation(demapper, decoders, encoders, m=m, user=1)
    return e2e.Link(
        [e2e.PerUser(encoders, num_bits), e2e.Multiplexer(m), e2e.Mapper(points)],
        e2e.BroadcastChannel(NOISE_DB),
        e2e.Receivers([far, near]),
        num_bits=num_bits,
        ebno_db=ESNO_DB - 10 * math.log10(sum(NUM_BITS) / SYMBOLS),
    )


def main(argv: list[str] | None = None) -> None:
    args = common.options(__doc__).parse_args(argv)
    keras.utils.set_random_seed(args.seed)
    started = time.monotonic()
    points = train(steps=4 if args.quick else 3000)
    seconds = time.monotonic() - started
    description = (
        "256 points for two users 10 dB apart, trained from superposed QAM, with successive "
        "cancellation, on two 5G LDPC codes"
    )
    link = on_codes(points, quick=args.quick)
    common.save_model(args, "broadcast-10db", link, description, "train_broadcast.py", seconds)


if __name__ == "__main__":
    main()
