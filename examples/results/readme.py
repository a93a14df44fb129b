"""The README's tables, from the counts of the results pages and the table of `docs/speed.md`.

It measures nothing.
"""

import argparse
import re

import common

import e2ecomms as e2e

from . import pages

JOBS = {
    "LDPC decoding: 802.11n (1296, 648), 20 iterations": "BP on 802.11n",
    "turbo decoding: LTE, k = 2048, 6 iterations": "LTE turbo",
    "a whole sweep: 64-QAM on that LDPC code, down to BER 1e-5": "a sweep of 64-QAM",
}


def error_rates(args: argparse.Namespace) -> None:
    def needs(name: str, label: str = "", **target: float) -> str:
        value = common.decibels(common.required(pages.counts(args, name), **target))
        return f"{value} ({label})" if label else value

    def stream(name: str, label: str = "") -> str:
        return needs(f"{name}-offset", label, bler=1e-3)

    def correlated(model: str, name: str) -> list[str]:
        return [
            f"`{model}`: rate 3/4, BPSK, correlated noise",
            needs(f"bpcnn-eta0.8-{name}"),
            "random weights",
            needs("bpcnn-eta0.8-bp-50", "BP"),
            needs("bpcnn-eta0.8-turbo-equaliser", "turbo equaliser"),
        ]

    def ofdm(model: str, pilots: str) -> list[str]:
        return [
            f"`{model}`: TDL-C with Doppler, {pilots}, at BLER 0.1",
            needs(f"{model}-shipped", bler=0.1),
            needs(f"{model}-untrained", "semi-blind", bler=0.1),
            needs("ofdm-lmmse-boosted", "LMMSE, best pilots", bler=0.1),
            needs("ofdm-data-aided-loop-sparsest", "decoder-aided estimator", bler=0.1),
        ]

    def shaping(m: int) -> list[str]:
        best = f"shaped-{1296 // m}"
        return [
            f"`bitwise-m{m}`: {2**m} points, rate 1/2, AWGN",
            needs(f"bitwise-m{m}-shipped"),
            needs(f"bitwise-m{m}-untrained-start", "APSK"),
            needs(f"bitwise-m{m}-QAM", "QAM"),
            needs(f"{best}-shipped", f"`{best}`"),
        ]

    codes = {"turbo": "turbo", "ldpc": "5G LDPC", "polar": "5G polar"}

    def best_code(**target: float) -> str:
        found = {n: common.required(pages.counts(args, f"turboae-{n}"), **target) for n in codes}
        best = min(found, key=found.__getitem__)
        return needs(f"turboae-{best}", codes[best], **target)

    rows = [
        ["model", "trained", "untrained start", "the paper's baseline", "our best classical link"],
        [
            "`sequence-fast`: a stream with drifting clocks, at BLER 1e-3",
            stream("sequence-fast"),
            stream("sequence-untrained", "QPSK"),
            stream("dqpsk-tuned", "DQPSK"),
            stream("sequence-untrained", "the start"),
        ],
        correlated("bpcnn-eta0.8", "bp-cnn"),
        correlated("bpcnn-rounds-eta0.8", "trained-rounds"),
        correlated("soft-bpcnn-eta0.8", "soft-bp-cnn"),
        ofdm("ofdm-neural", "24 pilots"),
        ofdm("ofdm-pilotless", "no pilots"),
        [
            "`idd-paper-m4`: 16 points, networks at both ends, IDD, AWGN",
            needs("idd-paper-m4-shipped"),
            needs("idd-m4-untrained", "APSK, exact demapper"),
            needs("idd-m4-QAM", "QAM"),
            needs("bitwise-m4-best-on-5g", "16-QAM, 5G LDPC"),
        ],
        shaping(6),
        shaping(8),
        [
            "`turboae-paper`: 100 bits, rate 1/3, AWGN, at BER 1e-3",
            needs("turboae-paper", ber=1e-3),
            needs("turboae-random-tables", "random tables, BCJR", ber=1e-3),
            needs("turboae-turbo", "turbo", ber=1e-3),
            best_code(ber=1e-3),
        ],
        [
            "`turboae-continuous`: 100 bits, rate 1/3, AWGN",
            needs("turboae-continuous"),
            needs("turboae-start", "searched code, BCJR"),
            needs("turboae-turbo", "turbo"),
            best_code(),
        ],
    ]
    pages.table(args, "readme-error-rates", rows)


def probabilistic_shaping(args: argparse.Namespace) -> None:
    rows = [["648 bits on AWGN, at BLER 1e-3", "shaped", "uniform points", "normal approximation"]]
    for symbols in (162, 216):
        curves = (pages.counts(args, f"shaped-{symbols}-{name}") for name in ("shipped", "uniform"))
        values = [common.required(curve, bler=1e-3) for curve in curves]
        values.append(e2e.normal_approximation_ebno(648, symbols, 1e-3))
        rows.append([f"`shaped-{symbols}`: in {symbols} symbols", *map(common.decibels, values)])
    pages.table(args, "readme-shaping", rows)


def speed(args: argparse.Namespace) -> None:
    page = (pages.ROOT / "docs" / "speed.md").read_text("utf-8")
    instruction_set = re.findall(r"^\| job, with ([^|]+) \|", page, re.MULTILINE)[0]
    rows = [[f"on two CPU cores with {instruction_set}", "times the speed of Sionna 1.2.2"]]
    for title, job in JOBS.items():
        (ratio,) = re.findall(rf"^\| {re.escape(job)}[^|]*\| ([\d.]+) \|", page, re.MULTILINE)
        rows.append([title, ratio])
    pages.table(args, "readme-speed", rows)


def main(argv: list[str] | None = None) -> None:
    args = pages.options(__doc__).parse_args(argv)
    error_rates(args)
    probabilistic_shaping(args)
    speed(args)


if __name__ == "__main__":
    main()
