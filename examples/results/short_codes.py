"""Decoders of BCH (63, 45), learned and classical, and the throughput of HARQ with 5G's LDPC code.

Curves that are already in the output folder are not measured again.
"""

import argparse
from collections.abc import Callable

import common
import keras
import numpy as np
import train_neural_bp
from matplotlib import pyplot as plt
from train_neural_bp import BEST_SCALE, CYCLIC, ITERATIONS, LIGHTEST, scaled_bp

import e2ecomms as e2e

from . import pages

EBNO_DB, TABULATED_DB = [2, 3, 4, 5, 6], [4, 5, 6]
PUBLISHED = {
    "published: BP, 18 checks (Sionna)": ["1.4e-2", "3.8e-3", "1.0e-3"],
    "published: weighted BP, 18 checks (Sionna)": ["1.3e-2", "3.2e-3", "4.8e-4"],
    "published: a graph network (NVlabs/gnn-decoder)": ["9.3e-3", "2.1e-3", "2.2e-4"],
}

HARQ_K, HARQ_N, HARQ_BLOCKS = 400, 480, 1000
HARQ_ESNO_DB = np.arange(-6.0, 7.0)
HARQ = {"Chase combining": (0, 0, 0, 0), "incremental redundancy": (0, 2, 3, 1)}


def trained_on_cyclic_matrix(args: argparse.Namespace) -> e2e.BPDecoder:
    keras.utils.set_random_seed(args.seed)
    return train_neural_bp.train("cyclic", args.quick).decoder


# By the name of its file: each decoder's label, and what makes it.
DECODERS: dict[str, tuple[str, Callable[[argparse.Namespace], keras.Layer]]] = {
    "hard": ("hard decisions, Berlekamp-Massey", lambda _: e2e.AlgebraicDecoder(CYCLIC)),
    "bp-18": ("BP, 18 checks", lambda _: e2e.BPDecoder(CYCLIC, ITERATIONS)),
    "weighted-18": ("weighted BP, 18 checks", trained_on_cyclic_matrix),
    "bp-189": ("BP, 189 checks", lambda _: e2e.BPDecoder(LIGHTEST, ITERATIONS)),
    "scaled-189": (
        f"BP, 189 checks, messages scaled by {BEST_SCALE}",
        lambda _: scaled_bp(ITERATIONS),
    ),
    "shipped": ("neural-bp-bch63", lambda _: e2e.pretrained("neural-bp-bch63").decoder),
    "osd": ("OSD of order 2", lambda _: e2e.OSDecoder(CYCLIC, 2)),
}


def codeword_errors(args: argparse.Namespace, name: str) -> e2e.ErrorRates:
    """Over all 63 bits, as the published figures are. A `Link` would count the message's 45."""
    label, make = DECODERS[name]

    def measure() -> e2e.ErrorRates:
        bpsk, encoder, decoder = e2e.Constellation.pam(1), e2e.LinearEncoder(CYCLIC), make(args)
        link = e2e.Chain([e2e.Mapper(bpsk), e2e.AWGN(), e2e.Demapper(bpsk), decoder])
        decoder.returns = "codeword"

        def run(batch_size: int, ebno_db: float, seed: int) -> tuple:
            words = encoder(np.random.default_rng(seed).integers(0, 2, (batch_size, CYCLIC.k)))
            return words, link(words, no=e2e.ebno_to_no(ebno_db, 1, CYCLIC.rate)) > 0

        return e2e.simulate(
            run,
            EBNO_DB,
            batch_size=10_000,
            min_block_errors=300,
            max_blocks=32 if args.quick else 3_000_000,
            seed=args.seed + 1000,
            label=label,
        )

    return common.stored(args, f"bch63-{name}", measure, shipped=name == "shipped")


def rate_cell(rates: e2e.ErrorRates, point: int) -> str:
    value, low, high = map(pages.scientific, (rates.ber[point], *rates.ber_interval[point]))
    return f"{value} ({low} to {high})"


def decoders(args: argparse.Namespace) -> None:
    curves = {name: codeword_errors(args, name) for name in DECODERS}
    rows = [["decoder", *(f"{x} dB" for x in TABULATED_DB)]]
    for name, rates in curves.items():
        label = f"`{rates.label}`" if name == "shipped" else rates.label
        rows += [[label, *(rate_cell(rates, EBNO_DB.index(x)) for x in TABULATED_DB)]]
    pages.table(args, "bch63", rows + [[label, *cells] for label, cells in PUBLISHED.items()])
    figure, axes = plt.subplots(figsize=(8, 5.5), layout="constrained")
    e2e.plot_error_rates(list(curves.values()), axes)
    pages.picture(args, "bch63", figure)


def failures(args: argparse.Namespace, versions: tuple[int, ...]) -> np.ndarray:
    """The block error rate after these transmissions, combined."""

    def measure() -> e2e.ErrorRates:
        code = e2e.LDPCCode.nr(HARQ_K, HARQ_N, versions)
        link = e2e.coded_link(code, e2e.Constellation.qam(2), iterations=20)
        limits = {"min_block_errors": None, "max_blocks": 8 if args.quick else HARQ_BLOCKS}
        return e2e.simulate(link, esno_db=HARQ_ESNO_DB, seed=args.seed + 1000, **limits)

    return common.stored(args, f"harq-rv{''.join(map(str, versions))}", measure).bler


def throughput(args: argparse.Namespace, versions: tuple[int, ...]) -> np.ndarray:
    """Delivered bits per QPSK symbol. A block is sent again as long as it fails."""
    *earlier, last = (failures(args, versions[: i + 1]) for i in range(len(versions)))
    return 2 * HARQ_K / HARQ_N * (1 - last) / (1 + sum(earlier))


def harq(args: argparse.Namespace) -> None:
    schemes = {"no combining": (0,), **HARQ}
    found = {label: throughput(args, versions) for label, versions in schemes.items()}
    found["capacity of QPSK"] = e2e.capacity(HARQ_ESNO_DB, e2e.Constellation.qam(2))
    rows = [["Es/N0", *(f"{common.decibels(x)[:-3]} dB" for x in HARQ_ESNO_DB[::2])]]
    rows += [[label, *(f"{x:.2f}" for x in values[::2])] for label, values in found.items()]
    pages.table(args, "harq", rows)
    figure, axes = plt.subplots(figsize=(7, 4.2), layout="constrained")
    for label, values in found.items():
        axes.plot(
            HARQ_ESNO_DB, values, "k--" if label.startswith("capacity") else "o-", label=label
        )
    axes.set(xlabel="Es/N0 (dB)", ylabel="throughput (bits per symbol)")
    axes.grid(alpha=0.3)
    axes.legend()
    pages.picture(args, "harq", figure)


def main(argv: list[str] | None = None) -> None:
    args = pages.options(__doc__).parse_args(argv)
    decoders(args)
    harq(args)


if __name__ == "__main__":
    main()
