"""Measure constellations from CSV files on the link of `bitwise_results.py`.

Each is swept until its bit error rate is below 1e-4. Curves that are already in the output folder
are not measured again. With no file, Gray APSK of 16 points is written to one and measured.
"""

import argparse
import functools
import hashlib
from pathlib import Path

import common

import e2ecomms as e2e

CODE = e2e.LDPCCode.wifi(1296, "1/2")


def measure(args: argparse.Namespace, points: e2e.Constellation, label: str) -> e2e.ErrorRates:
    link = e2e.coded_link(CODE, points)
    start = args.start
    if start is None:
        # A quick look finds the waterfall, so that the long runs are spent where they count.
        rough = common.waterfall(args, link, label, 0, step=0.5, errors=10, target_ber=1e-2)
        start = rough.ebno_db[rough.blocks > 0][-1]
    return common.waterfall(args, link, label, start, errors=args.errors, target_ber=8e-5)


def main(argv: list[str] | None = None) -> None:
    parser = common.options(__doc__)
    parser.add_argument("files", type=Path, nargs="*", help="CSV with the columns label,re,im")
    parser.add_argument("--start", type=float, help="first Eb/N0 in dB; default: found by trial")
    parser.add_argument("--errors", type=int, default=200, help="block errors per point")
    args = parser.parse_args(argv)
    if not args.files:
        args.files = [common.output(args, "apsk16.csv")]
        e2e.Constellation.apsk(4).write(args.files[0])
    try:
        constellations = [e2e.Constellation.read(file) for file in args.files]
    except (OSError, ValueError) as error:
        parser.error(str(error))
    curves = []
    for file, points in zip(args.files, constellations, strict=True):
        if CODE.n % points.m:
            parser.error(f"{file}: {CODE.n} bits do not fill symbols of {points.m} bits")
        # A file that has been edited must not get its old curve.
        name = f"{file.stem}-{hashlib.sha256(file.read_bytes()).hexdigest()[:8]}"
        curves += [common.stored(args, name, functools.partial(measure, args, points, file.stem))]
        print(f"{file.stem}: BER 1e-4 at {common.threshold(curves[-1])}", flush=True)
    e2e.plot_error_rates(curves).figure.savefig(common.output(args, "constellations.png"), dpi=80)


if __name__ == "__main__":
    main()
