"""Train TurboAE with convolutions at both ends from a random start.

    encoder         Random tables, trained through BCJR. The best of --starts goes on.
    paper           That encoder, and a pair of CNN blocks distilled from BCJR: `turboae-paper`.
    no-interleaver  The same recipe with no interleaver, and then Algorithm 1.

`paper` takes the encoder in --out, or else the shipped one. An interrupted run goes on from its
last epoch.
"""

import argparse
import json
import time
from typing import Any

import common
import keras
import numpy as np
from soap import soap
from train_turboae import ENCODER, K, fit, spread_permutation

import e2ecomms as e2e

DECODER = {"features": 1, "shared": True, "depth": 5, "width": 48}
DESCRIPTION = "Convolutions at both ends, from random tables through BCJR and distillation."


def permutation(args: argparse.Namespace, shuffled: bool = True) -> np.ndarray:
    k = 8 if args.quick else K
    return spread_permutation(k) if shuffled else np.arange(k)


def random_encoder(order: np.ndarray, seed: int) -> e2e.TurboAEEncoder:
    keras.utils.set_random_seed(seed)
    return e2e.TurboAEEncoder(interleaver=order, start="tables", **ENCODER)


def with_bcjr(encoder: e2e.TurboAEEncoder, iterations: int = 6, **settings: Any) -> e2e.TurboAE:
    decoder = e2e.TurboAETrellisDecoder(encoder, iterations)
    return e2e.TurboAE(encoder=encoder, decoder=decoder, patience=None, **settings)


def through_bcjr(
    args: argparse.Namespace, name: str, encoder: e2e.TurboAEEncoder, rate: float, steps: int
) -> None:
    # At a lower Eb/N0 the gradient favours quick convergence over distance, and finds no parity.
    model = with_bcjr(encoder, 1 if args.quick else 4, encoder_ebno_db=2.9)
    model.compile(soap(rate, steps))
    fit(args, name, model, 128, steps)


def distil(args: argparse.Namespace, name: str, parts: dict, rate: float, steps: int) -> None:
    lesson = e2e.TurboAELesson(**parts, ebno_db=2.4)
    lesson.compile(soap(rate, steps))
    fit(args, f"{name}-lesson", lesson, 32, steps)


def algorithm_1(args: argparse.Namespace, name: str, parts: dict, rate: float, steps: int) -> None:
    model = e2e.TurboAE(**parts, encoder_steps=1, decoder_steps=5, patience=None)
    model.compile(soap(rate, steps * 5 // 6), encoder_optimizer=soap(rate / 4, steps // 6))
    fit(args, name, model, 32, steps)


def trained_encoder(args: argparse.Namespace) -> e2e.TurboAEEncoder:
    path = common.output(args, "turboae-encoder.keras")
    model = keras.saving.load_model(path) if path.exists() else e2e.pretrained("turboae-paper")
    return model.encoder


def encoder(args: argparse.Namespace) -> e2e.TurboAE:
    found = []
    for seed in range(args.seed, args.seed + args.starts):
        candidate = random_encoder(permutation(args), seed)
        through_bcjr(args, f"start-{seed}", candidate, 6e-3, 600)
        blocks = 16 if args.quick else 20_000
        rates = e2e.simulate(with_bcjr(candidate), 2.76, max_blocks=blocks, seed=args.seed)
        print(f"Start {seed}: BER {rates.ber[0]:.1e} at 2.76 dB", flush=True)
        found.append((rates.ber[0], candidate))
    _, best = min(found, key=lambda one: one[0])
    through_bcjr(args, "encoder", best, 4e-3, 2500)
    return with_bcjr(best)


def paper(args: argparse.Namespace) -> e2e.TurboAE:
    trained = trained_encoder(args)
    decoder = e2e.TurboAEDecoder(interleaver=trained.interleaver, **DECODER)
    parts = {"encoder": trained, "decoder": decoder}
    distil(args, "paper", parts, 4e-3, 9000)
    return e2e.TurboAE(**parts)


def no_interleaver(args: argparse.Namespace) -> e2e.TurboAE:
    start = random_encoder(permutation(args, shuffled=False), args.seed)
    through_bcjr(args, "no-interleaver", start, 6e-3, 600)
    decoder = e2e.TurboAEDecoder(interleaver=start.interleaver, iterations=2, **DECODER)
    parts = {"encoder": start, "decoder": decoder}
    distil(args, "no-interleaver", parts, 5e-3, 600)
    # The lesson's priors are independent, which without an interleaver the real ones are not.
    algorithm_1(args, "no-interleaver", parts, 2e-3, 900)
    return e2e.TurboAE(**parts)


STAGES = {"encoder": encoder, "paper": paper, "no-interleaver": no_interleaver}


def main(argv: list[str] | None = None) -> None:
    parser = common.options(__doc__)
    parser.add_argument("--stages", nargs="+", choices=STAGES, default=["encoder", "paper"])
    parser.add_argument("--starts", type=int, default=3, help="random starts of the encoder")
    args = parser.parse_args(argv)
    args.starts = 1 if args.quick else args.starts
    for name in args.stages:
        keras.utils.set_random_seed(args.seed)
        start = time.process_time()
        model, command = STAGES[name](args), "train_turboae_paper.py"
        seconds = time.process_time() - start
        if name == "paper" and (record := common.output(args, "turboae-encoder.json")).exists():
            seconds += json.loads(record.read_text("utf-8"))["training_seconds"]
        elif name != "paper":
            command += f" --stages {name}"
        description = DESCRIPTION if name == "paper" else f"The stage `{name}` of `turboae-paper`."
        common.save_model(args, f"turboae-{name}", model, description, command, seconds)


if __name__ == "__main__":
    main()
