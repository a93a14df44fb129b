"""Jiang et al.: TurboAE from a random start, and the paper's comparisons.

A model that is not shipped is trained if neither it nor its curve is in the output folder.
"""

import argparse
from collections.abc import Callable
from typing import Any

import common
import keras
import numpy as np
import scipy.special
import train_turboae_paper as recipe
from matplotlib import pyplot as plt
from train_turboae import K, adam, spread_permutation

import e2ecomms as e2e

from . import pages, turboae

PAPER = "turboae-paper"
POINTS = turboae.POINTS[2::2]
CHOSEN_START = 2  # The seed that the recipe's first stage kept.


def from_default_weights(steps: int = 2400) -> e2e.Link:
    """The paper's layers at a small size, trained by Algorithm 1 alone."""
    keras.utils.set_random_seed(1)
    sizes = {"interleaver": spread_permutation(K), "width": 24}
    model = e2e.TurboAE(
        encoder=e2e.TurboAEEncoder(**sizes),
        decoder=e2e.TurboAEDecoder(**sizes, iterations=3, depth=2),
        ebno_db=(1.76, 3.76),
        encoder_steps=2,
        decoder_steps=4,
    )
    model.compile(adam(8e-3, steps * 2 // 3), encoder_optimizer=adam(8e-3, steps // 3))
    model.fit(e2e.random_bits(48, K), steps_per_epoch=steps, verbose=2)
    return model


def trained(args: argparse.Namespace, stage: str) -> e2e.Link:
    if not (path := common.output(args, f"turboae-{stage}.keras")).exists():
        recipe.main(["--stages", stage, "--out", str(args.out), f"--seed={args.seed}"])
    return keras.saving.load_model(path)


def curve(
    args: argparse.Namespace, name: str, make: Callable[[], e2e.Link], shipped: bool = False
) -> e2e.ErrorRates:
    return turboae.curve(args, name, make, POINTS[:1] if args.quick else POINTS, shipped=shipped)


def stage_curve(args: argparse.Namespace, stage: str) -> e2e.ErrorRates:
    return curve(args, stage, lambda: trained(args, stage))


def with_bcjr(name: str) -> e2e.Link:
    return recipe.with_bcjr(e2e.pretrained(name).encoder)


def untrained(seed: int, **settings: Any) -> e2e.Link:
    return recipe.with_bcjr(recipe.random_encoder(spread_permutation(K), seed, **settings))


def with_interleaver(args: argparse.Namespace, start: e2e.ErrorRates) -> dict:
    curves = {
        **turboae.shipped_curve(args, "paper"),
        "its encoder, with BCJR": curve(args, "paper-bcjr", lambda: with_bcjr(PAPER), True),
        "its untrained start: random tables, with BCJR": start,
        "default weights and Algorithm 1": turboae.curve(args, "small", from_default_weights),
        "turbo code": turboae.curve(args, "turbo", turboae.turbo),
    }
    uncoded = scipy.special.erfc(10 ** (np.array(POINTS) / 20)) / 2
    theory = ["uncoded BPSK (theory)", *map(pages.scientific, uncoded)]
    turboae.table(args, "turboae-paper", curves, POINTS, theory)
    return curves


def binary(args: argparse.Namespace) -> dict:
    def signs() -> e2e.Link:
        model = e2e.pretrained(PAPER)
        model.encoder.binary = True
        return model

    curves = {
        **turboae.shipped_curve(args, "paper-binary", POINTS),
        "its encoder, with BCJR": curve(
            args, "paper-binary-bcjr", lambda: with_bcjr(f"{PAPER}-binary"), True
        ),
        f"its untrained start: `{PAPER}`, sending signs": curve(args, "paper-signs", signs, True),
        "those signs, with BCJR": curve(
            args, "paper-signs-bcjr", lambda: recipe.with_bcjr(signs().encoder), True
        ),
    }
    turboae.table(args, "turboae-paper-binary", curves, POINTS)
    return curves


def without_interleaver(args: argparse.Namespace) -> dict:
    curves = {
        "TurboAE with no interleaver": stage_curve(args, "no-interleaver"),
        "CNN autoencoder": stage_curve(args, "cnn"),
        "its encoder, with exact BCJR": curve(
            args, "cnn-bcjr", lambda: recipe.with_bcjr(trained(args, "cnn").encoder)
        ),
        "the untrained start of both: random tables, with exact BCJR": curve(
            args, "cnn-start", lambda: untrained(args.seed, streams=(3, 0))
        ),
        "best convolutional code with 16 states": turboae.curve(
            args, "window-5", lambda: turboae.convolutional(0o25, 0o33, 0o37)
        ),
    }
    turboae.table(args, "turboae-interleaver", curves, POINTS)
    return curves


def deep_turbo(args: argparse.Namespace) -> None:
    order = spread_permutation(K)
    code = recipe.turbo_code(order)

    def start() -> e2e.Link:
        keras.utils.set_random_seed(args.seed)
        return e2e.TurboAE(**recipe.deep_turbo_parts(order))

    curves = {
        "neural decoder": stage_curve(args, "deep-turbo"),
        "its untrained start": curve(args, "deep-turbo-start", start),
        "BCJR, 6 iterations": curve(
            args, "turbo-757", lambda: turboae.coded(e2e.TurboEncoder(code), e2e.TurboDecoder(code))
        ),
    }
    turboae.table(args, "turboae-deep-turbo", curves, POINTS)


def main(argv: list[str] | None = None) -> None:
    args = turboae.options(__doc__).parse_args(argv)
    start = curve(args, "random-tables", lambda: untrained(CHOSEN_START))
    if args.quick:
        return
    learned, signs = with_interleaver(args, start), binary(args)
    in_order = without_interleaver(args)
    deep_turbo(args)
    shipped = {name: rates for name, rates in (learned | signs).items() if name.startswith("`")}
    figure, axes = plt.subplots(1, 2, figsize=(13, 5.5), layout="constrained")
    turboae.draw(learned, axes[0]).set_title("From a random start")
    title = "With and without an interleaver"
    turboae.draw(shipped | in_order, axes[1]).set(title=title, ylim=(2e-6, 0.1))
    axes[1].legend(loc="lower left", fontsize="small")
    pages.picture(args, "turboae-paper", figure)


if __name__ == "__main__":
    main()
