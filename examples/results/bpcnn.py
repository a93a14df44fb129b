"""Liang et al.: BP-CNN against plain BP, the soft BP-CNN and the turbo equaliser.

All on 802.16e (576, 432) with BPSK. Curves that are already in the output folder are not measured
again.
"""

import argparse
import re
import time
from collections.abc import Callable
from typing import NamedTuple

import common
import keras
import numpy as np
import tensorflow as tf
import train_bpcnn as recipe
from matplotlib import pyplot as plt

import e2ecomms as e2e

from . import pages

CODE = recipe.CODE
NOISES = {**recipe.NOISES, "eta0": "white noise"}
Make = Callable[[argparse.Namespace, str], object]


class Curve(NamedTuple):
    panel: str
    noise: str
    label: str
    start_db: float
    receiver: Make


def link(noise: str, receiver: object) -> e2e.Link:
    transmitter = [e2e.LDPCEncoder(CODE), e2e.Mapper(e2e.Constellation.pam(1))]
    return e2e.Link(transmitter, recipe.channel(noise), receiver, num_bits=CODE.k)


def bp(iterations: int) -> Make:
    return lambda *_: [e2e.Demapper(e2e.Constellation.pam(1)), e2e.BPDecoder(CODE, iterations)]


def turbo(_: argparse.Namespace, noise: str) -> object:
    return e2e.TurboEqualizer(CODE, recipe.channel(noise).eta)


def shipped(name: str) -> Make:
    return lambda _, noise: e2e.pretrained(name.format(noise)).receiver


def rearranged(iterations: int, rounds: int, ebno_db: tuple[float, float]) -> Make:
    """The shipped network in another loop, calibrated again but not trained again."""

    def make(args: argparse.Namespace, noise: str) -> object:
        network = e2e.pretrained(f"bpcnn-{noise}").decoder.denoiser
        decoder = e2e.BPCNNDecoder(CODE, network, iterations, rounds)
        blocks = 16 if args.quick else 512 * rounds
        e2e.BPCNN(decoder, recipe.channel(noise)).calibrate_decoder(ebno_db, blocks)
        return decoder

    return make


def first_rounds(count: int) -> Make:
    """The shipped model of several rounds, as it was when `count` of them had been trained."""

    def make(args: argparse.Namespace, noise: str) -> object:
        networks = e2e.pretrained(f"bpcnn-rounds-{noise}").decoder.denoiser[:count]
        return recipe.with_rounds(args, list(networks), noise).decoder

    return make


def on_white_noise(args: argparse.Namespace, noise: str) -> object:
    decoder = e2e.pretrained("bpcnn-eta0.5").decoder
    return recipe.train_hard(args, decoder, noise, steps=1000, peak=2e-3).decoder


def quadratic(args: argparse.Namespace, noise: str) -> object:
    """The paper's baseline method, with the shipped model's network and number of steps."""
    decoder = e2e.BPCNNDecoder(CODE, residual="empirical")
    return recipe.train_hard(args, decoder, noise, steps=4000, peak=5e-3, loss="mse").decoder


def small(args: argparse.Namespace, noise: str) -> object:
    decoder = e2e.BPCNNDecoder(CODE, "small")
    return recipe.train_hard(args, decoder, noise, steps=4000, peak=2e-2).decoder


HARD, SOFT = shipped("bpcnn-{}"), shipped("soft-bpcnn-{}")
ROUNDS = shipped("bpcnn-rounds-eta0.8")
LOOPS, NETWORKS, MISMATCH = "other loops", "other networks", "trained for the other η"
CURVES = [
    Curve("", "eta0.8", "BP(50)", 3.0, bp(50)),
    Curve("", "eta0.8", "BP-CNN", -0.7, HARD),
    Curve("", "eta0.8", "trained rounds", -1.2, ROUNDS),
    Curve("", "eta0.8", "soft BP-CNN", -3.05, SOFT),
    Curve("", "eta0.8", "turbo equaliser", -3.05, turbo),
    Curve("", "eta0.5", "BP(50)", 2.6, bp(50)),
    Curve("", "eta0.5", "BP-CNN", 2.1, HARD),
    Curve("", "eta0.5", "soft BP-CNN", 0.7, SOFT),
    Curve("", "eta0.5", "turbo equaliser", 0.7, turbo),
    Curve("", "pink", "BP(50)", 3.6, bp(50)),
    Curve("", "pink", "BP-CNN", -0.5, HARD),
    Curve("", "pink", "soft BP-CNN", -2.2, SOFT),
    Curve("", "eta0", "BP(50)", 2.45, bp(50)),
    Curve("", "eta0", "BP-CNN", 2.45, on_white_noise),
    Curve("", "eta0", "trained rounds", 2.45, ROUNDS),
    Curve("", "eta0", "BP(80)", 2.45, bp(sum(recipe.ROUNDS_ITERATIONS))),
    Curve(LOOPS, "eta0.8", "BP(12)", 3.3, bp(12)),
    Curve(LOOPS, "eta0.8", "BP(5)-CNN-BP(5)", 0.0, rearranged(5, 1, (0.0, 1.5))),
    Curve(LOOPS, "eta0.8", "2 rounds", -1.2, rearranged(25, 2, (-1.2, -0.2))),
    Curve(LOOPS, "eta0.8", "3 rounds", -1.2, rearranged(25, 3, (-1.2, -0.2))),
    Curve(LOOPS, "eta0.8", "4 rounds", -1.2, rearranged(25, 4, (-1.2, -0.2))),
    Curve(LOOPS, "eta0.8", "2 trained rounds", -1.2, first_rounds(2)),
    Curve(LOOPS, "eta0.5", "BP(12)", 3.0, bp(12)),
    Curve(LOOPS, "eta0.5", "BP(5)-CNN-BP(5)", 2.7, rearranged(5, 1, (2.7, 3.7))),
    Curve(NETWORKS, "eta0.8", "small network", 0.0, small),
    Curve(NETWORKS, "eta0.8", "quadratic loss", -0.7, quadratic),
    Curve(MISMATCH, "eta0.8", "BP-CNN for 0.5", 0.3, shipped("bpcnn-eta0.5")),
    Curve(MISMATCH, "eta0.8", "soft BP-CNN for 0.5", -1.2, shipped("soft-bpcnn-eta0.5")),
    Curve(MISMATCH, "eta0.5", "BP-CNN for 0.8", 2.4, shipped("bpcnn-eta0.8")),
    Curve(MISMATCH, "eta0.5", "soft BP-CNN for 0.8", 2.0, shipped("soft-bpcnn-eta0.8")),
]
# The rows of the second table: their title, their curves' label, and what the paper finds.
STUDIES = [
    ("BP(12)", "BP(12)", ""),
    ("BP(5), CNN, BP(5)", "BP(5)-CNN-BP(5)", "about 3 and 0.1 to 0.5 better than BP(12)"),
    ("quadratic loss and histogram", "quadratic loss", "worse than the normality loss"),
    ("the small network", "small network", "worse than the large one"),
    ("2 rounds, each with its own network", "2 trained rounds", "0.7 better than one round"),
    ("2 rounds, both with the network of `bpcnn-eta0.8`", "2 rounds", ""),
    ("3 rounds with that network", "3 rounds", ""),
    ("4 rounds with that network", "4 rounds", "little gain beyond four"),
    ("`bpcnn-*` of the other η", "BP-CNN", ""),
    ("`soft-bpcnn-*` of the other η", "soft BP-CNN", ""),
]


def name_of(curve: Curve) -> str:
    return f"{curve.noise}-{re.sub(r'[^a-z0-9.]+', '-', curve.label.lower()).strip('-')}"


def measured(args: argparse.Namespace, curve: Curve) -> e2e.ErrorRates:
    def measure() -> e2e.ErrorRates:
        keras.utils.set_random_seed(args.seed)
        return common.waterfall(
            args,
            link(curve.noise, curve.receiver(args, curve.noise)),
            curve.label,
            curve.start_db,
            step=0.3,
            errors=60 if curve.panel else 150,
            target_ber=9e-5,
            max_blocks=25_000 if curve.panel else 60_000,
            batch_size=32 if args.quick else 256,
        )

    is_shipped = curve.receiver in (HARD, SOFT, ROUNDS) or curve.panel == MISMATCH
    rates = common.stored(args, f"bpcnn-{name_of(curve)}", measure, shipped=is_shipped)
    print(f"{name_of(curve)}: BER 1e-4 at {common.threshold(rates)}", flush=True)
    return rates


def print_costs(args: argparse.Namespace) -> None:
    """Processor time per word for η = 0.8, in turns, so that a busy machine slows all alike."""
    network = e2e.pretrained("bpcnn-eta0.8").decoder.denoiser
    plain = e2e.BPDecoder(CODE, 12, early_stop=False)
    receivers = {
        "BP(12)": lambda y, no: plain(-4 * y / no),
        "BP(5)-CNN-BP(5)": e2e.BPCNNDecoder(CODE, network, 5, early_stop=False),
        "the same, small network": e2e.BPCNNDecoder(CODE, "small", 5, early_stop=False),
    }
    y = e2e.CorrelatedNoise(0.8)(tf.ones([256, CODE.n]), 1.0)
    runs = {name: tf.function(lambda f=f: f(y, 1.0)) for name, f in receivers.items()}
    seconds = {name: [] for name in runs}
    for _ in range(2 if args.quick else 15):
        for name, run in runs.items():
            started = time.process_time()
            run().numpy()
            seconds[name].append(time.process_time() - started)
    for name, times in seconds.items():
        print(f"{name}, no early stop: {np.median(times[1:]) / len(y) * 1e6:.0f} µs a word")


def draw(args: argparse.Namespace, name: str, panels: dict[str, list[e2e.ErrorRates]]) -> None:
    rows = 1 if len(panels) < 3 else 2
    columns = -(-len(panels) // rows)
    figure = plt.figure(figsize=(5 * columns, 4 * rows), layout="constrained")
    for place, (title, curves) in enumerate(panels.items(), 1):
        ax = e2e.plot_error_rates(curves, figure.add_subplot(rows, columns, place))
        ax.set(title=title, ylim=(1e-5, 0.3))  # With room for the legend above the curves.
        ax.legend(loc="upper center", ncols=3, fontsize="small")
    pages.picture(args, name, figure)


def tables(args: argparse.Namespace, results: dict[Curve, e2e.ErrorRates]) -> None:
    found = {
        (curve.noise, curve.label.split(" for ")[0], curve.panel == MISMATCH): rates
        for curve, rates in results.items()
    }

    def cells(label: str, noises: list[str], mismatched: bool = False) -> list[str]:
        curves = [found.get((noise, label, mismatched)) for noise in noises]
        return ["" if rates is None else pages.cell(rates) for rates in curves]

    noises = ["eta0.8", "eta0.5", "pink", "eta0"]
    gains = [pages.gain(found[n, "BP(50)", False], found[n, "BP-CNN", False]) for n in noises]
    rows = [
        ["receiver", "η = 0.8", "η = 0.5", "pink", "white"],
        ["BP(50)", *cells("BP(50)", noises)],
        ["`bpcnn-*`: BP(25), CNN, BP(25)", *cells("BP-CNN", noises)],
        ["its gain", *gains],
        ["the paper's gain", "about 3.5", '"smaller"', '"significant"', "level"],
        ["`bpcnn-rounds-eta0.8`: BP(5), 3 × (CNN, BP(25))", *cells("trained rounds", noises)],
        ["BP(80)", *cells("BP(80)", noises)],
        ["`soft-bpcnn-*`: 10 × (network, BP(5))", *cells("soft BP-CNN", noises)],
        ["turbo equaliser that knows η: 50 × (BCJR, BP(1))", *cells("turbo equaliser", noises)],
    ]
    pages.table(args, "bpcnn", rows)

    rows = [["receiver", "η = 0.8", "η = 0.5", "the paper"]]
    for title, label, paper in STUDIES:
        rows += [[title, *cells(label, noises[:2], "other η" in title), paper]]
    pages.table(args, "bpcnn-studies", rows)


def main(argv: list[str] | None = None) -> None:
    names = [name_of(curve) for curve in CURVES]
    parser = pages.options(__doc__)
    parser.add_argument("--only", nargs="+", choices=[*names, "costs"], metavar="NAME")
    args = parser.parse_args(argv)
    wanted = args.only or ([*names[:2], "eta0.8-2-rounds"] if args.quick else [*names, "costs"])
    results = {
        CURVES[names.index(name)]: measured(args, CURVES[names.index(name)])
        for name in wanted
        if name != "costs"
    }
    if "costs" in wanted and args.measure != "none":
        print_costs(args)
    headline, studies = {}, {}
    for curve, rates in results.items():
        title = NOISES[curve.noise]
        if not curve.panel:
            headline.setdefault(title, []).append(rates)
        else:
            beside = [one for one in headline.get(title, []) if one.label == "BP-CNN"]
            studies.setdefault(f"{title}: {curve.panel}", beside).append(rates)
    for name, panels in [("bpcnn", headline), ("bpcnn-studies", studies)]:
        if panels:
            draw(args, name, panels)
    if len(results) == len(CURVES):
        tables(args, results)


if __name__ == "__main__":
    main()
