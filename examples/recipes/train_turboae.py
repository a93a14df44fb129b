"""Train the TurboAE models that start from a searched code, in about half an hour on one core.

    trellis     The encoder starts as three searched parity checks, and is trained through BCJR.
    continuous  That encoder, and a neural decoder distilled from BCJR.
    binary      The sign of that encoder, and that decoder distilled again.
    atn         `continuous` on Student's t noise: distilled again, then fine-tuned at both ends.
    markov      `continuous` on Markov noise, fine-tuned at both ends.
    full        The paper's network and schedule from random weights. It takes weeks on a CPU.

A model starts from the one before it in --out, or else from the shipped one. An interrupted run
goes on from its last epoch.
"""

import argparse
import time
from collections.abc import Callable
from typing import Any

import common
import keras
import numpy as np
import tensorflow as tf

import e2ecomms as e2e

K = 100
NU = 3  # The degrees of freedom of the heavy-tailed noise.
# Of all parity checks on five bits, these are among the best under BCJR at 1.76 and at 2.76 dB.
START = ("01010", "11111", "11111")
ENCODER = {"depth": 2, "kernel_size": 3, "width": 48}  # A symbol depends on five bits.
DESCRIPTIONS = {
    "trellis": "An encoder fitted to searched parity checks on five bits, decoded by BCJR.",
    "continuous": "The encoder of turboae-trellis, and a neural decoder distilled from BCJR.",
    "binary": "An encoder that sends only +1 and -1, and a neural decoder.",
    "atn": "turboae-continuous, fine-tuned on Student's t noise with three degrees of freedom.",
    "markov": "turboae-continuous, fine-tuned on noise whose power follows a Markov chain.",
    "full": "The network and the training schedule of Jiang et al.",
}


def spread_permutation(k: int) -> np.ndarray:
    """An S-random permutation.

    Bits at the ends of the block are in fewer symbols, so none is at an end in both orders.
    """
    sizes = {"spread": min(int(0.6 * k**0.5), 8), "margin": min(8, k // 8)}
    return np.array(e2e.Interleaver.s_random(k, 0, **sizes).permutation)


def parity_encoder(permutation: np.ndarray, steps: int = 2000) -> e2e.TurboAEEncoder:
    """An encoder that has been fitted to send the parity checks `START`."""
    # No weight depends on the block length, and on a short block the ends count for more.
    short = e2e.TurboAEEncoder(interleaver=np.arange(8), output_bias=4, **ENCODER)
    bits = np.random.default_rng(0).integers(0, 2, (32 * steps, short.k))
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(bits, [(0,), (2,)]), 5, -1)
    checks = windows @ np.array([list(map(int, mask)) for mask in START]).T % 2
    model = keras.Sequential([keras.Input((short.k,)), short])
    model.compile(adam(0.01, steps), "mse")
    model.fit(bits, 1 - 2 * checks.reshape(len(bits), -1), batch_size=32, verbose=0)
    encoder = e2e.TurboAEEncoder(interleaver=permutation, **ENCODER)
    encoder.set_weights(short.get_weights())
    encoder.freeze_statistics()
    return encoder


def neural_decoder(encoder: e2e.TurboAEEncoder, width: int = 48) -> e2e.TurboAEDecoder:
    """One pair of gated blocks that exchanges extrinsic LLRs."""
    sizes = {"features": 1, "shared": True, "block": "gated", "depth": 1, "width": width}
    return e2e.TurboAEDecoder(interleaver=encoder.interleaver, **sizes)


def adam(rate: float, steps: int) -> keras.optimizers.Optimizer:
    """Adam, with a rate that rises for a moment and then falls to zero."""
    warmup = max(1, steps // 50)
    schedule = keras.optimizers.schedules.CosineDecay(
        0.0, max(1, steps - warmup), warmup_target=rate, warmup_steps=warmup
    )
    return keras.optimizers.Adam(schedule, beta_2=0.99, global_clipnorm=1.0)


def fit(
    args: argparse.Namespace, name: str, model: e2e.Link, batch: int, steps: int, epochs: int = 10
) -> None:
    """Train, and keep a checkpoint until the last epoch has ended."""
    backup = keras.callbacks.BackupAndRestore(str(common.output(args, f"{name}-backup")))
    bits = e2e.random_bits(4 if args.quick else batch, model.num_bits)
    size = (1, 2) if args.quick else (epochs, steps // epochs)
    model.fit(bits, epochs=size[0], steps_per_epoch=size[1], callbacks=[backup], verbose=2)


def distil(
    args: argparse.Namespace,
    name: str,
    parts: dict,
    rate: float,
    steps: int,
    optimizer: Callable = adam,
    **settings: Any,
) -> None:
    student = e2e.TurboAELesson(**parts, **settings)
    student.compile(optimizer(rate, steps))
    fit(args, f"{name}-lesson", student, 32, steps)


def tune(
    args: argparse.Namespace,
    name: str,
    parts: dict,
    rate: float,
    steps: int,
    optimizer: Callable = adam,
    **settings: Any,
) -> None:
    """Algorithm 1, alternating every few steps."""
    settings = {"encoder_steps": 2, "decoder_steps": 8, "patience": None, **settings}
    model = e2e.TurboAE(**parts, **settings)
    share = model.encoder_steps / (model.encoder_steps + model.decoder_steps)
    model.compile(
        optimizer(rate, round(steps * (1 - share))),
        encoder_optimizer=optimizer(rate / 4, round(steps * share)),
    )
    fit(args, name, model, 32, steps)


def earlier(args: argparse.Namespace, name: str) -> dict[str, Any]:
    model = common.latest_model(args, f"turboae-{name}")
    return {"encoder": model.encoder, "decoder": model.decoder}


def trellis(args: argparse.Namespace) -> e2e.TurboAE:
    encoder = parity_encoder(spread_permutation(K), 2 if args.quick else 2000)
    decoder = e2e.TurboAETrellisDecoder(encoder, 1 if args.quick else 5)
    model = e2e.TurboAE(encoder=encoder, decoder=decoder, encoder_ebno_db=1.76, patience=None)
    model.compile(adam(6e-5, 400))
    fit(args, "trellis", model, 256, 400)
    return e2e.TurboAE(encoder=encoder, decoder=e2e.TurboAETrellisDecoder(encoder))


def continuous(args: argparse.Namespace) -> e2e.TurboAE:
    encoder = earlier(args, "trellis")["encoder"]
    parts = {"encoder": encoder, "decoder": neural_decoder(encoder)}
    distil(args, "continuous", parts, 8e-3, 16_000)
    return e2e.TurboAE(**parts)


def binary(args: argparse.Namespace) -> e2e.TurboAE:
    parts = earlier(args, "continuous")
    parts["encoder"].binary = True
    distil(args, "binary", parts, 1e-3, 3000)
    return e2e.TurboAE(**parts)


def student_t_llrs(y: tf.Tensor, no: tf.Tensor) -> tf.Tensor:
    """The true LLRs of BPSK in `StudentTNoise`."""
    spread = (NU - 2) * no / 2
    return (NU + 1) / 2 * tf.math.log((spread + (y - 1) ** 2) / (spread + (y + 1) ** 2))


def atn(args: argparse.Namespace) -> e2e.TurboAE:
    def as_if_gaussian(y: tf.Tensor, no: tf.Tensor) -> tf.Tensor:
        """What has the same LLRs in Gaussian noise. The encoder's symbols are close to ±1."""
        return -student_t_llrs(y, no) * no / 4

    parts = {**earlier(args, "continuous"), "channel": e2e.StudentTNoise(NU)}
    distil(args, "atn", {**parts, "for_teacher": as_if_gaussian, "ebno_db": 0.76}, 4e-3, 5000)
    tune(args, "atn", parts, 3e-5, 300, ebno_db=(-0.5, 0.5), encoder_ebno_db=0.5)
    return e2e.TurboAE(**parts)


def markov(args: argparse.Namespace) -> e2e.TurboAE:
    parts = {**earlier(args, "continuous"), "channel": e2e.MarkovNoise()}
    tune(args, "markov", parts, 3e-5, 300, ebno_db=(1.0, 2.0), encoder_ebno_db=2.0)
    return e2e.TurboAE(**parts)


def full(args: argparse.Namespace) -> e2e.TurboAE:
    model = e2e.TurboAE(8 if args.quick else K)
    model.compile()
    fit(args, "full", model, 500, 800 * 600, epochs=800)
    return e2e.TurboAE(encoder=model.encoder, decoder=model.decoder)


RECIPES = {
    "trellis": trellis,
    "continuous": continuous,
    "binary": binary,
    "atn": atn,
    "markov": markov,
    "full": full,
}


def main(argv: list[str] | None = None) -> None:
    parser = common.options(__doc__)
    parser.add_argument("--models", nargs="+", choices=RECIPES, help="default: all but full")
    args = parser.parse_args(argv)
    for name in args.models or list(RECIPES)[: 3 if args.quick else 5]:
        keras.utils.set_random_seed(args.seed)
        start = time.perf_counter()
        model, script = RECIPES[name](args), f"train_turboae.py --models {name}"
        seconds = time.perf_counter() - start
        common.save_model(args, f"turboae-{name}", model, DESCRIPTIONS[name], script, seconds)


if __name__ == "__main__":
    main()
