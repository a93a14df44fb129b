"""The recipes of the shipped models `bpcnn-*` and `soft-bpcnn-*`, on 802.16e (576, 432).

Each network is trained around the Eb/N0 at which its receiver reaches BER 1e-4. `bpcnn-eta0.5` and
`bpcnn-pink` start from `bpcnn-eta0.8`: the one in the output folder, or else the shipped one.
`bpcnn-rounds-eta0.8` keeps that network for its first round, and trains one for each further round.
"""

import argparse
import time

import common
import keras
from soap import soap

import e2ecomms as e2e

CODE = e2e.LDPCCode.wimax(576, "3/4A")
NOISES = {"eta0.8": "η = 0.8", "eta0.5": "η = 0.5", "pink": "pink noise"}
MODELS = [f"{kind}-{noise}" for kind in ("bpcnn", "soft-bpcnn") for noise in NOISES]
MODELS += ["bpcnn-rounds-eta0.8"]

SOFT_EBNO_DB = {"eta0.8": (-2.8, -0.8), "eta0.5": (1.0, 3.0), "pink": (-1.5, 0.5)}
HARD_EBNO_DB = {
    "eta0.8": (-0.5, 1.0),
    "eta0.5": (2.2, 3.2),
    "pink": (-0.5, 1.5),
    "eta0": (2.3, 3.3),
}
# The network sees only words with a non-zero syndrome. These batches leave it about eight.
BATCH_SIZE = {"eta0.8": 8, "eta0.5": 48, "pink": 8, "eta0": 32}
# For weak correlation the paper takes 10, which in batches this small drowns the quadratic term.
NORMALITY_WEIGHT = {"eta0.8": 0.1, "eta0.5": 0.5, "pink": 0.1, "eta0": 2}

# The first run of BP takes the noise for white, and gains nothing from more than five iterations.
ROUNDS_ITERATIONS, ROUNDS_EBNO_DB = (5, 25, 25, 25), (-1.4, -0.4)
# Batch size and steps, from the second round on. About eight words of a batch get that far.
LATER_ROUNDS = [(48, 800), (64, 500)]


def channel(noise: str) -> keras.layers.Layer:
    if noise == "pink":
        return e2e.PinkNoise()
    return e2e.CorrelatedNoise(float(noise.removeprefix("eta")))


def fit(
    args: argparse.Namespace, link: e2e.Link, loss: object, batch_size: int, steps: int, peak: float
) -> None:
    steps = 2 if args.quick else steps
    rate = keras.optimizers.schedules.CosineDecay(
        0.0, steps, alpha=0.01, warmup_target=peak, warmup_steps=steps // 40
    )
    link.compile(keras.optimizers.Adam(rate), loss, steps_per_execution=2 if args.quick else 50)
    link.fit(e2e.random_bits(batch_size, CODE.k), steps_per_epoch=steps, verbose=2)


def calibrated(args: argparse.Namespace, decoder: e2e.BPCNNDecoder, noise: str) -> e2e.BPCNN:
    """A new link, with no optimiser's state in it."""
    link = e2e.BPCNN(decoder, channel(noise), ebno_db=HARD_EBNO_DB[noise])
    link.calibrate_decoder(blocks=16 if args.quick else 64 * BATCH_SIZE[noise])
    return link


def train_hard(
    args: argparse.Namespace,
    decoder: e2e.BPCNNDecoder,
    noise: str,
    steps: int,
    peak: float,
    loss: object = None,
) -> e2e.BPCNN:
    link = e2e.BPCNN(decoder, channel(noise), ebno_db=HARD_EBNO_DB[noise])
    loss = loss or e2e.NormalityLoss(NORMALITY_WEIGHT[noise])
    fit(args, link, loss, BATCH_SIZE[noise], steps, peak)
    return calibrated(args, decoder, noise)


def first_decoder(args: argparse.Namespace) -> e2e.BPCNNDecoder:
    return common.latest_model(args, "bpcnn-eta0.8").decoder


def hard(args: argparse.Namespace, noise: str) -> e2e.BPCNN:
    if noise == "eta0.8":
        return train_hard(args, e2e.BPCNNDecoder(CODE), noise, steps=4000, peak=5e-3)
    return train_hard(
        args, first_decoder(args), noise, steps=2000 if noise == "pink" else 4000, peak=3e-3
    )


def with_rounds(args: argparse.Namespace, networks: list, noise: str) -> e2e.BPCNN:
    """A calibrated link with a round for each network."""
    iterations = ROUNDS_ITERATIONS[: len(networks) + 1]
    decoder = e2e.BPCNNDecoder(CODE, networks, iterations, len(networks), keep_messages=True)
    link = e2e.BPCNN(decoder, channel(noise), ebno_db=ROUNDS_EBNO_DB)
    link.calibrate_decoder(blocks=16 if args.quick else 1024)
    return link


def rounds(args: argparse.Namespace, noise: str) -> e2e.BPCNN:
    """Each network starts from the one before, and learns from the words that that one leaves."""
    networks = [first_decoder(args).denoiser]
    for batch_size, steps in LATER_ROUNDS[: 1 if args.quick else None]:
        networks[-1].trainable = False
        networks.append(e2e.CNNDenoiser.large())
        networks[-1].set_weights(networks[-2].get_weights())
        link, steps = with_rounds(args, networks, noise), 2 if args.quick else steps
        link.compile(soap(3e-3, steps), e2e.NormalityLoss(NORMALITY_WEIGHT[noise]))
        link.fit(e2e.random_bits(batch_size, CODE.k), steps_per_epoch=steps, verbose=2)
    for network in networks:
        network.trainable = True
    return with_rounds(args, networks, noise)


def soft(args: argparse.Namespace, noise: str) -> e2e.SoftBPCNN:
    link = e2e.SoftBPCNN(CODE, channel(noise), ebno_db=SOFT_EBNO_DB[noise])
    fit(args, link, None, batch_size=8, steps=3000 if noise == "eta0.8" else 2000, peak=2e-2)
    return e2e.SoftBPCNN(CODE, channel(noise), link.demapper, ebno_db=SOFT_EBNO_DB[noise])


RECIPES = {
    "bpcnn": (hard, "BP(25), CNN, BP(25)"),
    "bpcnn-rounds": (rounds, "BP(5) and 3 × (a CNN of its own, BP(25))"),
    "soft-bpcnn": (soft, "10 × (neural demapper, BP(5))"),
}


def main(argv: list[str] | None = None) -> None:
    parser = common.options(__doc__)
    parser.add_argument("--model", nargs="+", choices=MODELS, help="default: all")
    args = parser.parse_args(argv)
    for name in args.model or (MODELS[::3] if args.quick else MODELS):
        keras.utils.set_random_seed(args.seed)
        started = time.process_time()
        kind, noise = name.rsplit("-", 1)
        recipe, receiver = RECIPES[kind]
        link = recipe(args, noise)
        seconds = time.process_time() - started
        description = f"{receiver} for {NOISES[noise]}, on 802.16e (576, 432) with BPSK"
        script = f"train_bpcnn.py --model {name}"
        common.save_model(args, name, link, description, script, seconds)


if __name__ == "__main__":
    main()
