"""Section IV of Cammerer et al.: QAM and learned points, on the 802.11n code and on designed ones.

Curves that are already in the output folder are not measured again.
"""

import argparse

import common
import numpy as np
from design_codes import RATE, N, design, iterative_link, learned_points
from matplotlib import pyplot as plt

import e2ecomms as e2e

WIFI = e2e.LDPCCode.wifi(N, RATE)
STEP_DB = 0.25
# The first point of each curve, for m = 6 and m = 8.
START_DB = {
    "QAM, 802.11n": (6.0, 8.75),
    "QAM, designed": (5.75, 8.5),
    "learned, 802.11n": (5.5, 8.0),
    "learned, designed": (5.25, 7.75),
}
# To see what matching the interleaver gains, a code designed without it is measured at one point.
UNMATCHED, UNMATCHED_DB = "learned, designed, random interleaver", {6: 5.5, 8: 8.0}


def system(args: argparse.Namespace, m: int, label: str) -> e2e.Link:
    if label == "learned, designed":
        return e2e.pretrained(f"designed-m{m}")
    points = e2e.Constellation.qam(m) if "QAM" in label else learned_points(m)
    if "designed" in label:
        code, interleaver, _ = design(points, args.seed, args.quick, matched=label != UNMATCHED)
    else:
        code, interleaver = WIFI, e2e.Interleaver.random(N, seed=args.seed)
    return iterative_link(points, code, interleaver)


def measure(args: argparse.Namespace, m: int, label: str, name: str) -> e2e.ErrorRates:
    """100 block errors a point, or 20 where they are rare. An interrupted run goes on."""
    link, shared = system(args, m, label), {"seed": args.seed + 1000, "label": label}
    if args.quick:
        return e2e.simulate(link, [m - 2, m - 1], max_blocks=16, **shared)
    if label == UNMATCHED:
        return e2e.simulate(link, UNMATCHED_DB[m], **shared)
    points = START_DB[label][m == 8] + STEP_DB * np.arange(8)
    shared["checkpoint"] = checkpoint = common.output(args, f"{name}.checkpoint")
    e2e.simulate(link, points, max_blocks=25_000, target_ber=1e-4, **shared)
    rare = {"min_block_errors": 20, "max_blocks": args.blocks, "target_bler": 1.5e-4}
    rates = e2e.simulate(link, points, **rare, **shared)
    checkpoint.unlink()
    return rates


def curve(args: argparse.Namespace, m: int, label: str) -> e2e.ErrorRates:
    name = f"designed-m{m}-{label.replace(',', '').replace(' ', '-')}"
    rates = common.stored(args, name, lambda: measure(args, m, label, name))
    print(f"m = {m}, {label}: BER 1e-4 at {common.threshold(rates)}\n{rates}", flush=True)
    return rates


def main(argv: list[str] | None = None) -> None:
    parser = common.options(__doc__)
    parser.add_argument("-m", type=int, nargs="+", choices=[6, 8], help="default: both")
    parser.add_argument("--blocks", type=int, default=100_000, help="the most at one point")
    args = parser.parse_args(argv)
    orders = args.m or ([6] if args.quick else [6, 8])
    figure, axes = plt.subplots(
        2, len(orders), figsize=(6 * len(orders), 8), layout="constrained", squeeze=False
    )
    for m, (top, bottom) in zip(orders, axes.T, strict=True):
        curves = [curve(args, m, label) for label in START_DB]
        if not args.quick:
            curve(args, m, UNMATCHED)
        e2e.plot_error_rates(curves, top).set_title(f"m = {m}")
        e2e.plot_error_rates(curves, bottom, rate="bler")
    figure.savefig(common.output(args, "designed.png"), dpi=80)


if __name__ == "__main__":
    main()
