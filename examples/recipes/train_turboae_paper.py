"""Train TurboAE with convolutions at both ends from a random start, and the paper's studies.

    encoder         Random tables, trained through BCJR. The best of --starts goes on.
    paper           That encoder, and a pair of CNN blocks distilled from BCJR: `turboae-paper`.
    paper-binary    `paper`, trained on with the straight-through estimator.
    no-interleaver  The same recipe with no interleaver, and then Algorithm 1.
    cnn             Its encoder, and a decoder that does not iterate, by Algorithm 1.
    deep-turbo      A neural decoder for the classical turbo code (7, 5).

A stage starts from the one before it in --out. An interrupted run goes on from its last epoch.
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


def earlier(args: argparse.Namespace, name: str) -> dict[str, Any]:
    path = common.output(args, f"turboae-{name}.keras")
    model = keras.saving.load_model(path) if path.exists() else e2e.pretrained("turboae-paper")
    return {"encoder": model.encoder, "decoder": model.decoder}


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
    trained = earlier(args, "encoder")["encoder"]
    decoder = e2e.TurboAEDecoder(interleaver=trained.interleaver, **DECODER)
    parts = {"encoder": trained, "decoder": decoder}
    distil(args, "paper", parts, 4e-3, 9000)
    return e2e.TurboAE(**parts)


def binary(args: argparse.Namespace) -> e2e.TurboAE:
    parts = earlier(args, "paper")
    parts["encoder"].binary = True
    through_bcjr(args, "binary", parts["encoder"], 1e-3, 400)
    distil(args, "binary", parts, 1.5e-3, 1500)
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


def cnn(args: argparse.Namespace) -> e2e.TurboAE:
    start = earlier(args, "no-interleaver")["encoder"]
    decoder = e2e.TurboAEDecoder(interleaver=start.interleaver, iterations=1, width=48)
    parts = {"encoder": start, "decoder": decoder}
    algorithm_1(args, "cnn", parts, 4e-3, 1800)
    return e2e.TurboAE(**parts)


def turbo_code(order: np.ndarray) -> e2e.TurboCode:
    component = e2e.ConvCode((0o7, 0o5), len(order), feedback=0o7, termination="truncated")
    return e2e.TurboCode(component, order)


def deep_turbo(args: argparse.Namespace) -> e2e.TurboAE:
    order = permutation(args)
    classical = [e2e.TurboEncoder(turbo_code(order)), e2e.Mapper(e2e.Constellation.pam(1))]
    sizes = {"features": 1, "shared": True, "block": "gated", "depth": 1, "width": 24}
    decoder = e2e.TurboAEDecoder(interleaver=order, **sizes)
    model = e2e.TurboAE(encoder=classical, decoder=decoder, ebno_db=(0.5, 2), patience=None)
    # A shared pair learns most of its job in two iterations, at a third of the cost.
    for iterations, rate, steps in [(2, 8e-3, 1200), (6, 1.5e-3, 900)]:
        decoder.iterations = iterations
        model.compile(soap(rate, steps))
        fit(args, f"deep-turbo-{iterations}", model, 32, steps)
    return e2e.TurboAE(encoder=classical, decoder=decoder)


STAGES = {
    "encoder": encoder,
    "paper": paper,
    "paper-binary": binary,
    "no-interleaver": no_interleaver,
    "cnn": cnn,
    "deep-turbo": deep_turbo,
}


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
