"""Jiang et al.: TurboAE from a random start, with and without an interleaver.

The model with no interleaver is trained if neither it nor its curve is in the output folder.
"""

import argparse

import common
import keras
import numpy as np
import scipy.special
import train_turboae_paper as recipe
from matplotlib import pyplot as plt
from train_turboae import K, adam, spread_permutation

import e2ecomms as e2e

from . import pages, turboae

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


def no_interleaver(args: argparse.Namespace) -> e2e.Link:
    if not (path := common.output(args, "turboae-no-interleaver.keras")).exists():
        recipe.main(["--stages", "no-interleaver", "--out", str(args.out), f"--seed={args.seed}"])
    return keras.saving.load_model(path)


def taught_by(args: argparse.Namespace) -> e2e.ErrorRates:
    def model() -> e2e.Link:
        return recipe.with_bcjr(e2e.pretrained("turboae-paper").encoder)

    return turboae.curve(args, "paper-bcjr", model, POINTS, shipped=True)


def untrained() -> e2e.Link:
    return recipe.with_bcjr(recipe.random_encoder(spread_permutation(K), CHOSEN_START))


def main(argv: list[str] | None = None) -> None:
    args = turboae.options(__doc__).parse_args(argv)
    start = turboae.curve(args, "random-tables", untrained, POINTS[:1] if args.quick else POINTS)
    if args.quick:
        return
    shipped = turboae.shipped_curve(args, "paper")
    learned = {
        **shipped,
        "its encoder, with BCJR": taught_by(args),
        "its untrained start: random tables, with BCJR": start,
        "default weights and Algorithm 1": turboae.curve(args, "small", from_default_weights),
        "turbo code": turboae.curve(args, "turbo", turboae.turbo),
    }
    uncoded = scipy.special.erfc(10 ** (np.array(POINTS) / 20)) / 2
    theory = ["uncoded BPSK (theory)", *(f"{ber:.1e}".replace("e-0", "e-") for ber in uncoded)]
    turboae.table(args, "turboae-paper", learned, POINTS, theory)

    in_order = {
        "no interleaver": turboae.curve(
            args, "no-interleaver", lambda: no_interleaver(args), POINTS
        ),
        "best convolutional code with 16 states": turboae.curve(
            args, "window-5", lambda: turboae.convolutional(0o25, 0o33, 0o37)
        ),
    }
    turboae.table(args, "turboae-interleaver", in_order, POINTS)

    figure, axes = plt.subplots(1, 2, figsize=(13, 5.5), layout="constrained")
    turboae.draw(learned, axes[0]).set_title("From a random start")
    turboae.draw(shipped | in_order, axes[1]).set_title("With and without an interleaver")
    pages.picture(args, "turboae-paper", figure)


if __name__ == "__main__":
    main()
