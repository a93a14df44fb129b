"""Section IV of Cammerer et al.: QAM and learned points, on the 802.11n code and on designed ones.

Points that are already in the output folder are not measured again, so a run that was stopped goes
on, and one with more `--blocks` extends the curves.
"""

import argparse
import functools

import common
import numpy as np
from design_codes import RATE, N, design, iterative_link
from matplotlib import pyplot as plt

import e2ecomms as e2e

from . import pages

WIFI = e2e.LDPCCode.wifi(N, RATE)
STEP_DB, LOWEST_BLER, RARE_ERRORS = 0.25, 1e-4, 20
SHIPPED = "learned, designed"
# The first point of each curve, for m = 6 and m = 8.
START_DB = {
    "QAM, 802.11n": (6.0, 8.75),
    "QAM, designed": (5.75, 8.5),
    "learned, 802.11n": (5.5, 8.0),
    "learned, designed": (5.25, 7.75),
}
# Classical links that are only measured down to a bit error rate of 1e-4. The last sends as many
# bits in as many symbols, with two bits fewer in each: 16-QAM or 64-APSK.
SMALLER = "fewer points, 5G"
CLASSICAL_DB = {"APSK, 802.11n": (5.75, 8.5), "APSK, designed": (5.5, 8.0), SMALLER: (5.75, 7.75)}
# To see what matching the interleaver gains, a code designed without it is measured at one point.
UNMATCHED, UNMATCHED_DB = "learned, designed, random interleaver", {6: 5.5, 8: 8.0}


def system(args: argparse.Namespace, m: int, label: str) -> e2e.Link:
    if label == SHIPPED:
        return e2e.pretrained(f"designed-m{m}")
    if label == SMALLER:
        points = e2e.Constellation.qam(4) if m == 6 else e2e.Constellation.apsk(6)
        code = e2e.LDPCCode.nr(WIFI.k, N // m * points.m)
        return iterative_link(points, code, e2e.Interleaver.random(code.n, seed=args.seed))
    gray = {"QAM": e2e.Constellation.qam, "APSK": e2e.Constellation.apsk}.get(label.split(",")[0])
    points = gray(m) if gray else common.shipped_points(f"idd-m{m}")
    if "designed" in label:
        code, interleaver, _ = design(points, args.seed, args.quick, matched=label != UNMATCHED)
    else:
        code, interleaver = WIFI, e2e.Interleaver.random(N, seed=args.seed)
    return iterative_link(points, code, interleaver)


def sweep(args: argparse.Namespace, link: e2e.Link, m: int, label: str) -> e2e.ErrorRates:
    """100 block errors a point, down to a bit error rate of 1e-4."""
    shared = {"seed": args.seed + 1000, "label": label}
    if args.quick:
        return e2e.simulate(link, [m - 2, m - 1], max_blocks=16, **shared)
    if label == UNMATCHED:
        return e2e.simulate(link, UNMATCHED_DB[m], **shared)
    points = (START_DB | CLASSICAL_DB)[label][m == 8] + STEP_DB * np.arange(8)
    return e2e.simulate(link, points, max_blocks=25_000, target_ber=1e-4, **shared)


def unfinished(rates: e2e.ErrorRates, blocks: int) -> int | None:
    """The first point with too few errors, unless the curve is low enough before it."""
    for index, bler in enumerate(rates.bler):
        if rates.block_errors[index] < RARE_ERRORS and rates.blocks[index] < blocks:
            return index
        if bler < LOWEST_BLER:
            break
    return None


def curve(args: argparse.Namespace, m: int, label: str) -> e2e.ErrorRates:
    name = f"designed-m{m}-{common.file_name(label)}"
    link = functools.cache(lambda: system(args, m, label))
    rates = common.stored(
        args, name, lambda: sweep(args, link(), m, label), shipped=label == SHIPPED
    )
    blocks = 32 if args.quick else args.blocks
    extend = args.measure != "none" and label not in CLASSICAL_DB
    while extend and (index := unfinished(rates, blocks)) is not None:
        limits = {"min_block_errors": RARE_ERRORS, "max_blocks": blocks}
        longer = functools.partial(common.extended, rates, link(), index, **limits)
        rates = common.uninterrupted(longer)
        rates.save(common.curve_path(args, name))
    print(f"m = {m}, {label}: BER 1e-4 at {common.threshold(rates)}", flush=True)
    return rates


def tables(args: argparse.Namespace, curves: dict[int, dict[str, e2e.ErrorRates]]) -> None:
    columns = [(m, {rate: 1e-4}) for rate in ("ber", "bler") for m in curves]
    rows = [["points, code", *(f"{next(iter(t)).upper()} 1e-4, m = {m}" for m, t in columns)]]
    for label in START_DB:
        title = f"{label}: `designed-m*`" if label == SHIPPED else label
        rows += [[title, *(pages.cell(curves[m][label], **target) for m, target in columns)]]
    for label in CLASSICAL_DB:
        title = "16-QAM or 64-APSK, 5G LDPC" if label == SMALLER else f"untrained {label}"
        rows += [[title, *(pages.cell(curves[m][label]) for m in curves), "", ""]]
    gains = [
        pages.gain(curves[m]["learned, 802.11n"], curves[m][SHIPPED], **target)
        for m, target in columns
    ]
    rows += [["gain of the designed code, learned points", *gains]]
    rows += [["the paper's gain", "about 0.1", "about 0.2", "", ""]]
    pages.table(args, "designed", rows)

    def per_cent(m: int, label: str) -> str:
        rates = curves[m][label]
        index = rates.ebno_db.tolist().index(UNMATCHED_DB[m])
        low, high = 100 * rates.bler_interval[index]
        return f"{100 * rates.bler[index]:.2f} ({low:.2f} to {high:.2f})"

    rows = [["code", *(f"m = {m} at {UNMATCHED_DB[m]} dB" for m in curves)]]
    for title, label in [
        ("802.11n, random interleaver", "learned, 802.11n"),
        ("designed for a random interleaver", UNMATCHED),
        ("designed with a matched interleaver", SHIPPED),
    ]:
        rows += [[title, *(per_cent(m, label) for m in curves)]]
    pages.table(args, "designed-interleaver", rows)


def main(argv: list[str] | None = None) -> None:
    parser = pages.options(__doc__)
    parser.add_argument("-m", type=int, nargs="+", choices=[6, 8], help="default: both")
    parser.add_argument("--blocks", type=int, default=100_000, help="the most at one point")
    args = parser.parse_args(argv)
    orders = args.m or ([6] if args.quick else [6, 8])
    figure, axes = plt.subplots(
        2, len(orders), figsize=(6 * len(orders), 8), layout="constrained", squeeze=False
    )
    results = {}
    for m, (top, bottom) in zip(orders, axes.T, strict=True):
        curves = {label: curve(args, m, label) for label in START_DB}
        e2e.plot_error_rates(list(curves.values()), top).set_title(f"m = {m}")
        e2e.plot_error_rates(list(curves.values()), bottom, rate="bler")
        if not args.quick:
            results[m] = curves | {one: curve(args, m, one) for one in (UNMATCHED, *CLASSICAL_DB)}
    pages.picture(args, "designed", figure)
    if results and not args.m:
        tables(args, results)


if __name__ == "__main__":
    main()
