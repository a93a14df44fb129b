"""Writing tables and pictures: into the output folder, or with `--publish` into the manual."""

import argparse
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import common
from matplotlib import pyplot as plt

import e2ecomms as e2e

ROOT = Path(__file__).resolve().parents[2]
DATA = ROOT / "docs" / "data"


def options(description: str) -> argparse.ArgumentParser:
    """A parser with the options that `make results` gives to each script."""
    parser = common.options(description)
    parser.add_argument(
        "--measure",
        choices=["none", "missing", "shipped"],
        default="missing",
        help="no curve, those not in the output folder (the default), or also the shipped models'",
    )
    parser.add_argument(
        "--publish", action="store_true", help="put tables and pictures into the manual"
    )
    return parser


def counts(args: argparse.Namespace, name: str) -> e2e.ErrorRates:
    """A curve of another script: from the output folder if it is there, or the published one."""
    path = args.out / f"{name}.json"
    return e2e.ErrorRates.load(path if path.exists() else DATA / path.name)


def cell(rates: e2e.ErrorRates, **target: float) -> str:
    """The Eb/N0 for a target with its interval, for a table whose heading gives the unit."""
    return common.threshold(rates, unit="", **target)


def scientific(rate: float) -> str:
    """An error rate as `2.8e-4`."""
    return f"{rate:.1e}".replace("e-0", "e-")


def gain(baseline: e2e.ErrorRates, ours: e2e.ErrorRates, **target: float) -> str:
    """How many dB less `ours` needs."""
    return common.decibels(common.required(baseline, **target) - common.required(ours, **target))


def table(args: argparse.Namespace, name: str, rows: Sequence[Sequence[object]]) -> None:
    """Print a table, whose first row is its head, and write it to `NAME.md`.

    With `--publish` it instead replaces what stands between the lines `<!-- table NAME -->` and
    `<!-- end -->`, in the one page that has them.
    """
    head, *body = ("| " + " | ".join(map(str, row)) + " |\n" for row in rows)
    text = "".join([head, "|---" * len(rows[0]) + "|\n", *body]).replace("|  ", "| ")
    print(f"\n{text}", flush=True)
    if not args.publish or args.quick:
        common.write(common.output(args, f"{name}.md"), text)
        return
    start = f"<!-- table {name} -->\n"
    block = re.compile(re.escape(start) + r"(\|.*\n|\n)*<!-- end -->")
    pages = [*ROOT.glob("README.md"), *ROOT.glob("docs/**/*.md")]
    found = [page for page in pages for _ in block.finditer(page.read_text("utf-8"))]
    if len(found) != 1:
        sys.exit(
            f"The manual must have one block `{start.strip()}` ... `<!-- end -->`, "
            f"got {len(found)}."
        )
    new = block.sub(lambda _: f"{start}\n{text}\n<!-- end -->", found[0].read_text("utf-8"))
    common.write(found[0], new)


def picture(args: argparse.Namespace, name: str, figure: Any, dpi: int = 80) -> None:
    """Save a figure as `NAME.png`."""
    if args.publish and not args.quick:
        figure.savefig(ROOT / "docs" / "figures" / f"{name}.png", dpi=dpi)
    else:
        figure.savefig(common.output(args, f"{name}.png"), dpi=dpi)
    plt.close(figure)
