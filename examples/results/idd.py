"""Section III of Cammerer et al.: learned constellations against PSK and QAM, both with IDD.

Curves that are already in the output folder are not measured again.
"""

import argparse
from collections.abc import Callable

import common
import keras
import train_bitwise
import train_idd
from matplotlib import pyplot as plt

import e2ecomms as e2e

from . import pages

CODE = e2e.LDPCCode.wifi(1296, "1/2")
# Where the curves of the shipped model, of the baseline and of the untrained points start.
START_DB = {3: (2.3, 2.6, 2.7), 4: (3.2, 3.4, 3.7), 6: (5.6, 6.05, 6.1), 8: (8.3, 9.0, 8.9)}
# Where ways of training the points are compared, on the same blocks.
COMPARED_DB, COMPARED_BLOCKS, LOOP_STEPS = {4: [3.6, 3.9], 6: [6.0, 6.3]}, 60_000, 200
NETWORKS_DB = [3.4, 3.7, 4.0, 4.3]
TRAININGS = {
    "bitwise": "for BICM, with no feedback: `bitwise-m*`",
    "priors": "then on Gaussian priors: `idd-m*`",
    "loop": f"then {LOOP_STEPS} steps through the unrolled receiver",
}


def classical(m: int) -> e2e.Link:
    return e2e.IDDAutoencoder(CODE, m, constellation=common.gray_points(m), demapper="app")


def untrained(m: int) -> e2e.Link:
    """The points from which `bitwise-m*` is trained, and so in turn `idd-m*`."""
    return e2e.IDDAutoencoder(CODE, m, constellation=train_bitwise.start(m), demapper="app")


def shipped(m: int) -> e2e.Link:
    return e2e.pretrained(f"idd-m{m}")


def curve(
    args: argparse.Namespace, label: str, m: int, make: Callable[[int], e2e.Link], start: float
) -> e2e.ErrorRates:
    def measure() -> e2e.ErrorRates:
        return common.waterfall(
            args, make(m), f"{label}, IDD", start, errors=args.errors, target_ber=1e-4
        )

    rates = common.stored(args, f"idd-m{m}-{label}", measure, shipped=make is shipped)
    print(f"m = {m}, {label}: BER 1e-4 at {common.threshold(rates)}", flush=True)
    return rates


def trained(args: argparse.Namespace, m: int, training: str) -> e2e.Constellation:
    if training == "loop":
        keras.utils.set_random_seed(args.seed)
        return train_idd.train(m, train_idd.PRIOR_STEPS, LOOP_STEPS)
    return common.shipped_points(f"bitwise-m{m}" if training == "bitwise" else f"idd-m{m}")


def compared(args: argparse.Namespace, m: int, training: str) -> e2e.ErrorRates:
    def measure() -> e2e.ErrorRates:
        link = train_idd.autoencoder(trained(args, m, training))
        limits = {"min_block_errors": None, "max_blocks": COMPARED_BLOCKS}
        return e2e.simulate(link, COMPARED_DB[m], seed=args.seed + 1000, label=training, **limits)

    return common.stored(args, f"idd-m{m}-training-{training}", measure)


def training_table(args: argparse.Namespace) -> None:
    rows = [["points trained", *(f"m = {m}, {x} dB" for m in COMPARED_DB for x in COMPARED_DB[m])]]
    for training, title in TRAININGS.items():
        curves = [compared(args, m, training) for m in COMPARED_DB]
        rows += [[title, *(errors for rates in curves for errors in rates.block_errors)]]
    pages.table(args, "idd-training", rows)


def networks(args: argparse.Namespace, baselines: list[e2e.ErrorRates]) -> None:
    """`idd-paper-m4`, beside the curves of QAM, APSK and `idd-m4`. Its blocks cost far more."""
    name, seed = "idd-paper-m4", args.seed + 1000

    def measure() -> e2e.ErrorRates:
        link = e2e.pretrained(name)
        return e2e.simulate(link, NETWORKS_DB, max_blocks=60_000, seed=seed, label=name)

    ours = common.stored(args, f"{name}-shipped", measure, shipped=True)
    best, (qam, apsk, points) = pages.counts(args, "bitwise-m4-best-on-5g"), baselines
    others = {
        "its untrained points, with the exact demapper": apsk,
        "`idd-m4`: trained points, with the exact demapper": points,
        "the paper's baseline: 16-QAM with IDD": qam,
        f"our best classical link: {best.label}, with no IDD": best,
    }
    rows = [["m = 4", "Eb/N0", "the networks' gain"], [f"`{name}`", pages.cell(ours), ""]]
    rows += [[title, pages.cell(rates), pages.gain(rates, ours)] for title, rates in others.items()]
    pages.table(args, "idd-networks", rows)


def main(argv: list[str] | None = None) -> None:
    parser = pages.options(__doc__)
    parser.add_argument("-m", type=int, nargs="+", choices=START_DB, help="default: all")
    parser.add_argument("--errors", type=int, default=150, help="block errors at each point")
    args = parser.parse_args(argv)
    orders = args.m or ([4] if args.quick else list(START_DB))
    ours = {m: curve(args, "shipped", m, shipped, START_DB[m][0]) for m in orders}
    figure, axes = plt.subplots(
        2, len(orders), figsize=(4 * len(orders), 8), layout="constrained", squeeze=False
    )
    rows = [["model", "Gray 8-PSK or QAM", "untrained start", "shipped"]]
    rows[0] += ["gain over QAM", "gain over the start"]
    for m, (top, bottom) in zip(orders, axes.T, strict=True):
        baseline = curve(args, "PSK" if m == 3 else "QAM", m, classical, START_DB[m][1])
        start = curve(args, "untrained", m, untrained, START_DB[m][2])
        points = common.shipped_points(f"idd-m{m}")
        e2e.plot_constellation(points, top, labels=m <= 4).set_title(f"idd-m{m}")
        e2e.plot_error_rates([baseline, start, ours[m]], bottom)
        cells = map(pages.cell, (baseline, start, ours[m]))
        gains = pages.gain(baseline, ours[m]), pages.gain(start, ours[m])
        rows += [[f"`idd-m{m}`", *cells, *gains]]
        if m == 4 and not args.quick:
            networks(args, [baseline, start, ours[m]])
    pages.picture(args, "idd", figure)
    pages.table(args, "idd", rows)
    if not args.m and not args.quick:
        training_table(args)


if __name__ == "__main__":
    main()
