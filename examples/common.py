"""What the example scripts share: their options, and where their results go."""

import argparse
import json
import os
import sys
from collections.abc import Callable
from pathlib import Path

# Before TensorFlow is imported, or it prints several notes about the machine.
os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")

import numpy as np

import e2ecomms as e2e


def options(description: str) -> argparse.ArgumentParser:
    """A parser with the options that every script has."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--out", type=Path, default=Path("out"), help="folder for the results")
    parser.add_argument("--seed", type=int, default=1, help="seed of weights, bits and noise")
    parser.add_argument("--quick", action="store_true", help="a tiny run, to see that it works")
    return parser


def output(args: argparse.Namespace, name: str) -> Path:
    """The path for a result, in a folder that exists."""
    args.out.mkdir(parents=True, exist_ok=True)
    return args.out / name


def save_model(
    args: argparse.Namespace,
    name: str,
    link: e2e.Link,
    description: str,
    script: str,
    seconds: float,
) -> None:
    """Write a model and its record in the form in which the package ships them."""
    link.save(output(args, f"{name}.keras"))
    record = {
        "format": 1,
        "description": description,
        "script": script,
        "seed": args.seed,
        "training_seconds": round(seconds),
    }
    draft = output(args, f"{name}.json.draft")
    draft.write_text(json.dumps(record, indent=2) + "\n", encoding="utf-8")
    draft.replace(output(args, f"{name}.json"))
    print(f"Wrote {output(args, name)}.keras", file=sys.stderr)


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


def stored(
    args: argparse.Namespace, name: str, measure: Callable[[], e2e.ErrorRates]
) -> e2e.ErrorRates:
    """The curve `name` from the output folder. It is measured first if it is not there."""
    path = output(args, f"{name}{'-quick' if args.quick else ''}.json")
    if not path.exists():
        measure().save(path)
    return e2e.ErrorRates.load(path)


def threshold(rates: e2e.ErrorRates, **target: float) -> str:
    """The Eb/N0 for a target, by default BER 1e-4, with its 95 % interval."""
    target = target or {"ber": 1e-4}
    try:
        low, high = rates.required_ebno_interval(**target)
        return f"{rates.required_ebno(**target):.2f} dB ({low:.2f} to {high:.2f})"
    except ValueError:
        return "not reached"
