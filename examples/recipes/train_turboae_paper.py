"""Train TurboAE with convolutions at both ends from a random start.

    encoder         Random tables, trained through BCJR. The best of --starts goes on.
    paper           That encoder, and a pair of CNN blocks distilled from BCJR: `turboae-paper`.
    paper-binary    That model, trained further to send only ±1: `turboae-paper-binary`.
    no-interleaver  The same recipe with no interleaver, and then Algorithm 1.
    cnn             The CNN autoencoder: the same with one decoder and no iterations.
    deep-turbo      A neural decoder for a classical turbo code.

A stage takes the model that it starts from in --out, or else the shipped one. An interrupted run
goes on from its last epoch.
"""

import argparse
import json
import time
from typing import Any

import common
import keras
import numpy as np
from soap import soap
from train_turboae import ENCODER, K, distil, earlier, fit, spread_permutation, tune

import e2ecomms as e2e

DECODER = {"features": 1, "shared": True, "depth": 5, "width": 72}
NARROW_DECODER = {**DECODER, "width": 48}
RECURRENT_DECODER = {**DECODER, "block": "gated", "depth": 1, "width": 24}
DESCRIPTIONS = {
    "paper": "Convolutions at both ends, from random tables through BCJR and distillation.",
    "paper-binary": "turboae-paper, trained further by the straight-through estimator to send ±1.",
}
# In a decoding that fails the priors stay weak, so the weak ones are drawn as often as any.
LESSON = {"optimizer": soap, "ebno_db": 2.0, "prior_information": (0, 1)}


def permutation(args: argparse.Namespace, shuffled: bool = True) -> np.ndarray:
    k = 8 if args.quick else K
    return spread_permutation(k) if shuffled else np.arange(k)


def random_encoder(order: np.ndarray, seed: int, **settings: Any) -> e2e.TurboAEEncoder:
    keras.utils.set_random_seed(seed)
    return e2e.TurboAEEncoder(interleaver=order, start="tables", **ENCODER, **settings)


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
    through_bcjr(args, "encoder-again", best, 5e-3, 4000)
    return with_bcjr(best)


def paper(args: argparse.Namespace) -> e2e.TurboAE:
    trained = common.latest_model(args, "turboae-encoder", "turboae-paper").encoder
    decoder = e2e.TurboAEDecoder(interleaver=trained.interleaver, **DECODER)
    parts = {"encoder": trained, "decoder": decoder}
    distil(args, "paper", parts, 4e-3, 14_000, **LESSON)
    return e2e.TurboAE(**parts)


def paper_binary(args: argparse.Namespace) -> e2e.TurboAE:
    parts = earlier(args, "paper")
    parts["encoder"].binary = True
    through_bcjr(args, "paper-binary", parts["encoder"], 1e-3, 800)
    distil(args, "paper-binary", parts, 1.5e-3, 3000, **LESSON)
    return e2e.TurboAE(**parts)


def no_interleaver(args: argparse.Namespace) -> e2e.TurboAE:
    start = random_encoder(permutation(args, shuffled=False), args.seed)
    through_bcjr(args, "no-interleaver", start, 6e-3, 600)
    decoder = e2e.TurboAEDecoder(interleaver=start.interleaver, iterations=2, **NARROW_DECODER)
    parts = {"encoder": start, "decoder": decoder}
    distil(args, "no-interleaver", parts, 5e-3, 600, soap, ebno_db=2.4)
    # The lesson's priors are independent, which without an interleaver the real ones are not.
    tune(args, "no-interleaver", parts, 2e-3, 900, soap, encoder_steps=1, decoder_steps=5)
    return e2e.TurboAE(**parts)


def cnn(args: argparse.Namespace) -> e2e.TurboAE:
    start = random_encoder(permutation(args), args.seed, streams=(3, 0))
    through_bcjr(args, "cnn", start, 6e-3, 2000)
    # As deep as a pair of blocks. Five layers see too few symbols to follow a trellis.
    sizes = {**NARROW_DECODER, "depth": 10, "streams": (3, 0)}
    decoder = e2e.TurboAEDecoder(interleaver=start.interleaver, **sizes)
    parts = {"encoder": start, "decoder": decoder}
    distil(args, "cnn", parts, 3e-3, 5000, soap, ebno_db=2.4)
    tune(args, "cnn", parts, 1e-3, 2400, soap, encoder_steps=1, decoder_steps=2, ebno_db=(1.5, 3))
    return e2e.TurboAE(**parts)


def turbo_code(order: np.ndarray) -> e2e.TurboCode:
    """The paper's Turbo-757 at exactly rate 1/3."""
    component = e2e.ConvCode((0o7, 0o5), len(order), feedback=0o7, termination="truncated")
    return e2e.TurboCode(component, order)


def deep_turbo_parts(order: np.ndarray) -> dict[str, Any]:
    classical = [e2e.TurboEncoder(turbo_code(order)), e2e.Mapper(e2e.Constellation.pam(1))]
    decoder = e2e.TurboAEDecoder(interleaver=order, **RECURRENT_DECODER)
    return {"encoder": classical, "decoder": decoder}


def deep_turbo(args: argparse.Namespace) -> e2e.TurboAE:
    parts = deep_turbo_parts(permutation(args))
    # A shared pair learns most of its job in two iterations, at a third of the cost.
    for iterations, rate, steps in [(2, 8e-3, 2000), (6, 1.5e-3, 1500)]:
        parts["decoder"].iterations = 1 if args.quick else iterations
        settings = {"ebno_db": (0.5, 2), "encoder_steps": 0}
        tune(args, f"deep-turbo-{iterations}", parts, rate, steps, soap, **settings)
    return e2e.TurboAE(**parts)


STAGES = {
    "encoder": encoder,
    "paper": paper,
    "paper-binary": paper_binary,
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
        model = STAGES[name](args)
        seconds = time.process_time() - start
        record = common.output(args, "turboae-encoder.recipe.json")
        if name == "paper" and record.exists():
            seconds += json.loads(record.read_text("utf-8"))["training_seconds"]
        command = "train_turboae_paper.py" + (name != "paper") * f" --stages {name}"
        description = DESCRIPTIONS.get(name, f"The stage `{name}` of `turboae-paper`'s recipe.")
        common.save_model(args, f"turboae-{name}", model, description, command, seconds)


if __name__ == "__main__":
    main()
