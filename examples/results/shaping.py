"""Probabilistic shaping: the shipped `shaped-*` on AWGN, and what is learned for an amplifier.

What is already in the output folder is not measured again.
"""

import argparse
import json
import sys

import common
import design_shaped
import numpy as np
import shape_for_amplifier
from design_shaped import NUM_BITS
from matplotlib import pyplot as plt

import e2ecomms as e2e

from . import pages

# By the number of symbols: the best uniform constellation of a trial, and the learned one.
UNIFORM = {162: ("64-APSK", e2e.Constellation.apsk, 6), 216: ("16-QAM", e2e.Constellation.qam, 4)}
GEOMETRIC = {162: 8, 216: 6}
ROWS = {
    "uniform": "uniform points, on a 5G code of its own",
    "composition": "constant composition",
    "parity-on-signs": "sphere shaping, parity bits on the signs",
    "shipped": "sphere shaping, bits mapped by degree: `shaped-*`",
}
START_DB = {
    162: {"uniform": 7.9, "composition": 7.7, "parity-on-signs": 7.4, "shipped": 7.0},
    216: {"uniform": 5.9, "composition": 5.3, "parity-on-signs": 5.3, "shipped": 4.9},
}
PEAKS_DB = [12, 15, 18]


def make_link(symbols: int, name: str) -> e2e.Link:
    if name == "shipped":
        return e2e.pretrained(f"shaped-{symbols}")
    if name == "uniform":
        _, kind, m = UNIFORM[symbols]
        code = e2e.LDPCCode.nr(NUM_BITS, m * symbols, bits_per_symbol=m)
        as_it_is = e2e.Interleaver(np.arange(code.n))
        return e2e.coded_link(
            code, kind(m), interleaver=as_it_is, decoder=design_shaped.decoder(code)
        )
    code, points = design_shaped.parts(symbols)
    decoder = design_shaped.decoder(code)
    if name == "composition":
        return e2e.shaped_link(code, points, NUM_BITS, matcher=name, decoder=decoder)
    # A decoder in a list is taken as it is, so the code keeps its usual message.
    return e2e.shaped_link(code, points, NUM_BITS, decoder=[decoder])


def curve(args: argparse.Namespace, symbols: int, name: str) -> e2e.ErrorRates:
    def measure() -> e2e.ErrorRates:
        is_shipped = name == "shipped"
        return common.waterfall(
            args,
            make_link(symbols, name),
            f"shaped-{symbols}" if is_shipped else ROWS[name],
            START_DB[symbols][name],
            step=0.2,
            errors=300 if is_shipped else 100,
            target_ber=1e-4 if is_shipped or name == "uniform" else 1,
            target_bler=1e-3,
            max_blocks=400_000,
        )

    return common.stored(args, f"shaped-{symbols}-{name}", measure, shipped=name == "shipped")


def on_awgn(args: argparse.Namespace) -> None:
    lengths = [216] if args.quick else list(UNIFORM)
    figure, panels = plt.subplots(1, 2, figsize=(12, 5), layout="constrained")
    for symbols, axes in zip(lengths, panels, strict=False):
        m = GEOMETRIC[symbols]
        curves = {
            f"`bitwise-m{m}`: learned points, 802.11n code": pages.counts(
                args, f"bitwise-m{m}-shipped"
            )
        }
        for name, label in ROWS.items():
            label = label.replace("points", UNIFORM[symbols][0]).replace("*", str(symbols))
            curves[label] = curve(args, symbols, name)
        limit = e2e.normal_approximation_ebno(NUM_BITS, symbols, 1e-3)
        rows = [[f"648 bits in {symbols} symbols", "BLER 1e-3", "BER 1e-4"]]
        for label, rates in curves.items():
            cells = pages.cell(rates, bler=1e-3), pages.cell(rates)
            rows += [
                [label, *(cell.replace("not reached", "past the last point") for cell in cells)]
            ]
        rows += [["the normal approximation", common.decibels(limit), ""]]
        pages.table(args, f"shaped-{symbols}", rows)

        shown = {label.replace("`", ""): rates for label, rates in curves.items()}
        bound = e2e.normal_approximation(NUM_BITS, symbols, limit + np.linspace(-0.6, 0.3, 10))
        e2e.plot_error_rates({**shown, "normal approximation": bound}, axes, rate="bler")
        axes.set(title=f"{NUM_BITS} bits in {symbols} symbols", ylim=(3e-6, 0.2))
        axes.legend(loc="lower left", fontsize=8)
    pages.picture(args, "shaped", figure)


def amplifier_designs(args: argparse.Namespace, peak_db: int) -> dict[str, dict]:
    path = common.curve_path(args, f"shaping-amplifier-{peak_db}db")
    if not path.exists() and args.measure == "none":
        sys.exit(f"{path} does not exist. Leave out `--measure none` to measure it.")
    if not path.exists():
        found = shape_for_amplifier.designs(peak_db, args.seed, args.quick)
        common.write(path, json.dumps(found) + "\n")
    return json.loads(path.read_text("utf-8"))


def through_amplifier(args: argparse.Namespace) -> None:
    peaks = PEAKS_DB[1:2] if args.quick else PEAKS_DB
    found = {peak_db: amplifier_designs(args, peak_db) for peak_db in peaks}
    rows = [
        [
            "saturation over noise",
            "uniform: the start",
            "best Maxwell-Boltzmann",
            "learned",
            "its gain",
        ]
    ]
    for peak_db, designs in found.items():
        cells = [
            f"{one['bmi']:.3f} ({one['drive_db']:z.1f} dB)".replace("-", "−")
            for one in designs.values()
        ]
        gain = designs["learned"]["bmi"] - designs["Maxwell-Boltzmann"]["bmi"]
        rows += [[f"{peak_db} dB", *cells, f"{gain:.3f}"]]
    pages.table(args, "shaping-amplifier", rows)

    figure, panels = plt.subplots(1, 3, figsize=(12, 4.2), layout="constrained")
    for axes, (name, design) in zip(panels, found[PEAKS_DB[1]].items(), strict=True):
        points = e2e.Constellation(shape_for_amplifier.QAM.points, design["probabilities"])
        e2e.plot_constellation(points, axes, labels=False).set_title(name)
    pages.picture(args, "shaping-amplifier", figure)


def main(argv: list[str] | None = None) -> None:
    args = pages.options(__doc__).parse_args(argv)
    on_awgn(args)
    through_amplifier(args)


if __name__ == "__main__":
    main()
