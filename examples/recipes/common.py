"""What the recipes and the results scripts share: options, files, and sweeps that are stored."""

import argparse
import json
import os
import signal
import sys
from collections.abc import Callable
from pathlib import Path

# Before TensorFlow is imported, or it prints several notes about the machine.
os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")

import keras
import numpy as np

import e2ecomms as e2e

COUNTS = "blocks", "block_errors", "bit_errors", "squared_bit_errors"  # Those of `ErrorRates`.


def options(description: str) -> argparse.ArgumentParser:
    """A parser with the options that every script has."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--out", type=Path, default=Path("out"), help="folder for the results")
    parser.add_argument("--seed", type=int, default=1, help="seed of weights, bits and noise")
    parser.add_argument("--quick", action="store_true", help="a tiny run, to see that it works")
    parser.set_defaults(measure="missing")
    return parser


def output(args: argparse.Namespace, name: str) -> Path:
    """The path for a result, in a folder that exists."""
    args.out.mkdir(parents=True, exist_ok=True)
    return args.out / name


def write(path: Path, text: str) -> None:
    """Replace a file in one step."""
    draft = path.with_name(f"{path.name}.draft")
    draft.write_text(text, encoding="utf-8")
    draft.replace(path)


def save_model(
    args: argparse.Namespace,
    name: str,
    link: e2e.Link,
    description: str,
    command: str,
    seconds: float,
) -> None:
    """Write a model and its record as the package ships them. `command` starts with the script."""
    link.save(output(args, f"{name}.keras"))
    record = {
        "format": 1,
        "description": description,
        "script": f"examples/recipes/{command}",
        "seed": args.seed,
        "training_seconds": round(seconds),
    }
    # Not `NAME.json`, which is the model's curve in the same folder.
    write(output(args, f"{name}.recipe.json"), json.dumps(record, indent=2) + "\n")
    print(f"Wrote {output(args, name)}.keras", file=sys.stderr)


def latest_model(args: argparse.Namespace, name: str, shipped: str | None = None) -> e2e.Link:
    """The model `name` from the output folder, or else the shipped one, by default of that name."""
    path = output(args, f"{name}.keras")
    return keras.saving.load_model(path) if path.exists() else e2e.pretrained(shipped or name)


def shipped_points(name: str) -> e2e.Constellation:
    """The constellation of a shipped model."""
    return e2e.pretrained(name).transmitter[-1].constellation


def gray_points(m: int) -> e2e.Constellation:
    """The baseline of Cammerer et al.: 8-PSK, or square QAM."""
    return e2e.Constellation.psk(m) if m == 3 else e2e.Constellation.qam(m)


def waterfall(
    args: argparse.Namespace,
    link: e2e.Link,
    label: str,
    start: float,
    *,
    step: float = 0.1,
    errors: int = 300,
    target_ber: float = 5e-5,
    **settings: object,
) -> e2e.ErrorRates:
    """Sweep upwards from `start` dB until the bit error rate is below `target_ber`."""
    points = np.round(start + step * np.arange(2 if args.quick else 60), 3)
    if args.quick:
        settings["max_blocks"] = 32
    # Not the training's seed, so that no figure rests on noise that a model has seen.
    seed = args.seed + 1000
    return e2e.simulate(
        link,
        points,
        min_block_errors=errors,
        target_ber=target_ber,
        seed=seed,
        label=label,
        **settings,
    )


def extended(rates: e2e.ErrorRates, link: e2e.Link, index: int, **limits: object) -> e2e.ErrorRates:
    """`rates` with one point run for longer. Its seed repeats the blocks that it had."""
    point = e2e.simulate(link, rates.ebno_db[index], seed=rates.seed, label=rates.label, **limits)
    counts = {name: getattr(rates, name).copy() for name in COUNTS}
    for name, column in counts.items():
        column[index] = getattr(point, name)[0]
    return e2e.ErrorRates(
        rates.ebno_db, **counts, num_bits=rates.num_bits, label=rates.label, seed=rates.seed
    )


def uninterrupted(measure: Callable[[], e2e.ErrorRates]) -> e2e.ErrorRates:
    """Ctrl-C ends only the sweep. Let it end the script, or half a curve is stored as a whole."""
    pressed = []

    def note(*_: object) -> None:
        pressed.append(True)
        raise KeyboardInterrupt

    before = signal.signal(signal.SIGINT, note)
    try:
        rates = measure()
    finally:
        signal.signal(signal.SIGINT, before)
    if pressed:
        raise KeyboardInterrupt
    return rates


def file_name(label: str) -> str:
    """A curve's label as part of a file's name."""
    return label.replace(",", "").replace(" ", "-")


def curve_path(args: argparse.Namespace, name: str) -> Path:
    return output(args, f"{name}{'-quick' if args.quick else ''}.json")


def stored(
    args: argparse.Namespace,
    name: str,
    measure: Callable[[], e2e.ErrorRates],
    *,
    shipped: bool = False,
) -> e2e.ErrorRates:
    """The curve `name` from the output folder. It is measured first if `--measure` asks for it."""
    path = curve_path(args, name)
    if not path.exists() and args.measure == "none":
        sys.exit(f"{path} does not exist. Leave out `--measure none` to measure it.")
    if not path.exists() or (shipped and args.measure == "shipped"):
        uninterrupted(measure).save(path)
    return e2e.ErrorRates.load(path)


def required(rates: e2e.ErrorRates, **target: float) -> float:
    """The Eb/N0 for a target, by default BER 1e-4. NaN if the curve does not fall through it."""
    try:
        return rates.required_ebno(**(target or {"ber": 1e-4}))
    except ValueError:
        return np.nan


def decibels(value: float) -> str:
    return "not reached" if np.isnan(value) else f"{value:z.2f}".replace("-", "−")


def threshold(rates: e2e.ErrorRates, *, unit: str = " dB", **target: float) -> str:
    """The Eb/N0 for a target with its 95 % interval, or with the ends that the curve reaches."""
    middle = required(rates, **target)
    if np.isnan(middle):
        return decibels(middle)
    low, high = rates.required_ebno_interval(**(target or {"ber": 1e-4}))
    if np.isfinite(low):
        ends = f"{decibels(low)} to {decibels(high)}" if high < np.inf else f"from {decibels(low)}"
    else:
        ends = f"up to {decibels(high)}" if high < np.inf else "no limits"
    return f"{decibels(middle)}{unit} ({ends})"
