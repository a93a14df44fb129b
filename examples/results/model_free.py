"""Section V of Cammerer et al.: tables of what three recipes found.

`train_reinforce.py`, `over_the_air.py` and `hardware_limited.py` train and measure, and ship no
model. This script only reads what they have stored.
"""

import argparse
import json
from pathlib import Path

import common
import numpy as np

import e2ecomms as e2e

from . import pages

ORDERS, TARGET = (6, 8), {"ber": 1e-3}
QAM, LEARNED, OWN_CODE = "QAM, Gaussian demapper", "learned link", "learned link, own code"
APSK, QAM_LEARNED = "APSK, Gaussian demapper", "QAM, learned demapper"
SYSTEMS = QAM, QAM_LEARNED, APSK, LEARNED, OWN_CODE, "learned points, Gaussian demapper"
HARDWARE_SYSTEMS = QAM, "QAM, centroids", QAM_LEARNED, APSK, "APSK, centroids", LEARNED


def amplifier(args: argparse.Namespace) -> None:
    path = args.data / f"reinforce-amplifier-seed{args.seed}.json"
    bmi = json.loads(path.read_text("utf-8"))["bmi"]

    def cells(method: str) -> list[str]:
        share = (bmi[method] - bmi["QAM"]) / (bmi["backprop"] - bmi["QAM"])
        return [f"{bmi[method]:.3f}", f"{100 * share:.0f} %" if share else ""]

    rows = [
        ["through an amplifier", "BMI in bits per symbol", "share of the gain over QAM"],
        ["64-QAM, the untrained start", *cells("QAM")],
        ["Gray APSK, untrained", *cells("APSK")],
        ["points trained by backpropagation, amplifier in TensorFlow", *cells("backprop")],
        ["points trained by `ReinforceTrainer`, amplifier in NumPy", *cells("REINFORCE")],
    ]
    pages.table(args, "reinforce", rows)


def awgn(args: argparse.Namespace) -> None:
    rates = e2e.ErrorRates.load(args.data / "reinforce-m6.json")
    loss = pages.gain(rates, pages.counts(args, "bitwise-m6-shipped"))
    rows = [["on AWGN", "Eb/N0", "more than `bitwise-m6`"]]
    rows += [["points trained by `ReinforceTrainer`", pages.cell(rates), loss]]
    pages.table(args, "reinforce-awgn", rows)


def over_the_air(args: argparse.Namespace) -> None:
    def curve(m: int, label: str) -> e2e.ErrorRates:
        return e2e.ErrorRates.load(args.data / f"air-m{m}-{common.file_name(label)}.json")

    def gains(baseline: str, ours: str, papers: list[str]) -> list[str]:
        found = [pages.gain(curve(m, baseline), curve(m, ours), **TARGET) for m in ORDERS]
        return [f"{gain} ({paper})" for gain, paper in zip(found, papers, strict=True)]

    rows = [["system", *(f"m = {m}" for m in ORDERS)]]
    rows += [[one, *(pages.cell(curve(m, one), **TARGET) for m in ORDERS)] for one in SYSTEMS]
    rows += [
        ["gain of the learned link (the paper)", *gains(QAM, LEARNED, ["about 1.0"] * 2)],
        ["further gain of the code (the paper)", *gains(LEARNED, OWN_CODE, ["0.2", "0.4"])],
    ]
    pages.table(args, "over-the-air", rows)


def hardware_limited(args: argparse.Namespace) -> None:
    def cell(waveform: str, label: str, axis: str) -> str:
        name = f"hardware-{waveform}-m8-{common.file_name(label)}{axis}.json"
        rates = e2e.ErrorRates.load(args.data / name)
        if np.isnan(common.required(rates, **TARGET)):  # The last points have next to no noise.
            return f"floor at {pages.scientific(rates.ber[-10:].mean())}"
        return pages.cell(rates, **TARGET)

    for waveform, title in [("ofdm", "OFDM"), ("spread", "DFT-spread OFDM")]:
        rows = [[f"m = 8, {title}", "Eb/N0 from the EVM", "Eb/N0 of the added noise"]]
        for label in HARDWARE_SYSTEMS:
            rows.append([label, *(cell(waveform, label, axis) for axis in ("", "-added-noise"))])
        pages.table(args, f"hardware-{waveform}", rows)

    drift = json.loads((args.data / "hardware-drift.json").read_text("utf-8"))
    rows = [
        ["drive in dB", *(str(drive).replace("-", "−") for drive in drift["drive_db"])],
        ["fixed demapper", *drift["fixed"]],
        ["with `OnlineTuner`", *drift["tuned"]],
    ]
    pages.table(args, "hardware-drift", rows)


def main(argv: list[str] | None = None) -> None:
    parser = pages.options(__doc__)
    parser.add_argument(
        "--data", type=Path, default=pages.DATA, help="their `--out`; default: docs/data"
    )
    args = parser.parse_args(argv)
    try:
        amplifier(args)
        awgn(args)
        over_the_air(args)
        hardware_limited(args)
    except FileNotFoundError as error:
        parser.error(f"--data must hold the results of all three scripts: {error}")


if __name__ == "__main__":
    main()
