"""Jiang et al.: TurboAE against classical codes, on three channels and at several block lengths.

Curves that are already in the output folder are not measured again.
"""

import argparse
from collections.abc import Callable
from typing import Any

import common
import keras
import numpy as np
from matplotlib import pyplot as plt
from train_turboae import NU, K, parity_encoder, spread_permutation, student_t_llrs

import e2ecomms as e2e

from . import pages

BPSK = e2e.Constellation.pam(1)
POINTS = [0.76, 1.26, 1.76, 2.26, 2.76, 3.26, 3.76]  # The paper's SNR of -1 to 2 dB.
HEAVY_TAILED_POINTS = [0.26, 0.76, 1.26, 1.76]
# Rare long bursts leave a few hundred block errors too rough to compare these with the authors'.
COMPARED_CLOSELY = "paper", "paper-binary"
LENGTHS = [25, 50, 100, 200, 400, 1000]


def coded(encoder: Any, decoder: Any, k: int = K, noise: Any = None, llrs: Any = None) -> e2e.Link:
    receiver = [llrs or e2e.Demapper(BPSK), decoder]
    return e2e.Link([encoder, e2e.Mapper(BPSK)], noise or e2e.AWGN(), receiver, num_bits=k)


def turbo(k: int = K, **settings: Any) -> e2e.Link:
    """LTE's polynomials at exactly rate 1/3, with the shipped models' interleaver."""
    component = e2e.ConvCode((0o13, 0o15), k, feedback=0o13, termination="tail-biting")
    code = e2e.TurboCode(component, spread_permutation(k))
    return coded(e2e.TurboEncoder(code), e2e.TurboDecoder(code, warmup=32), k, **settings)


def ldpc() -> e2e.Link:
    code = e2e.LDPCCode.nr(K, 3 * K)
    return coded(e2e.LDPCEncoder(code), e2e.BPDecoder(code, 50, schedule="layered"))


def polar() -> e2e.Link:
    code = e2e.PolarCode.nr(K, 3 * K)
    return coded(e2e.PolarEncoder(code), e2e.PolarDecoder(code, list_size=32))


def convolutional(*generators: int) -> e2e.Link:
    code = e2e.ConvCode(generators, K, termination="tail-biting")
    return coded(e2e.ConvEncoder(code), e2e.BCJRDecoder(code, warmup=40))


def untrained() -> e2e.Link:
    keras.utils.set_random_seed(1)
    encoder = parity_encoder(spread_permutation(K))
    return e2e.TurboAE(encoder=encoder, decoder=e2e.TurboAETrellisDecoder(encoder))


def on_channel(name: str, noise: Any) -> e2e.Link:
    model = e2e.pretrained(f"turboae-{name}")
    return e2e.TurboAE(encoder=model.encoder, decoder=model.decoder, channel=noise)


def curve(
    args: argparse.Namespace,
    name: str,
    make: Callable[[], e2e.Link],
    points: list[float] = POINTS,
    *,
    shipped: bool = False,
) -> e2e.ErrorRates:
    def measure() -> e2e.ErrorRates:
        link = make()
        neural = isinstance(getattr(link, "decoder", None), e2e.TurboAEDecoder)
        batch = 16 if args.quick else max(16, 6400 // link.num_bits) if neural else None
        rates = e2e.simulate(
            link,
            points,
            min_block_errors=args.errors * (1 if neural else 2),
            max_blocks=16 if args.quick else 60_000 if neural else 300_000,
            batch_size=batch,
            seed=args.seed + 1000,  # Not the training's.
        )
        if name not in COMPARED_CLOSELY:
            return rates
        limits = {"min_block_errors": None, "max_blocks": 100_000, "batch_size": batch}
        return common.extended(rates, link, points.index(2.76), **limits)

    return common.stored(args, f"turboae-{name}", measure, shipped=shipped)


def rate(rates: e2e.ErrorRates, ebno_db: float) -> str:
    """The bit error rate at a point, with its interval."""
    (index,) = np.flatnonzero(np.isclose(rates.ebno_db, ebno_db))
    value, low, high = map(pages.scientific, (rates.ber[index], *rates.ber_interval[index]))
    return f"{value} ({low} to {high})" if rates.bit_errors[index] else f"under {high}"


def table(
    args: argparse.Namespace, name: str, curves: dict, points: list[float], *more: list
) -> None:
    rows = [[label, *(rate(rates, at) for at in points)] for label, rates in curves.items()]
    pages.table(args, name, [["BER at Eb/N0", *(f"{at} dB" for at in points)], *rows, *more])


def draw(curves: dict[str, e2e.ErrorRates], ax: Any, **settings: Any) -> Any:
    plain = {label.replace("`", ""): rates for label, rates in curves.items()}
    return e2e.plot_error_rates(plain, ax, **settings)


def shipped_curve(args: argparse.Namespace, name: str, *points: list[float]) -> dict:
    rates = curve(args, name, lambda: e2e.pretrained(f"turboae-{name}"), *points, shipped=True)
    return {f"`turboae-{name}`": rates}


def gaussian(args: argparse.Namespace) -> None:
    curves = {**shipped_curve(args, "trellis"), "turbo code": curve(args, "turbo", turbo)}
    if not args.quick:
        curves = {
            **shipped_curve(args, "continuous"),
            **shipped_curve(args, "binary"),
            **curves,
            "5G LDPC": curve(args, "ldpc", ldpc),
            "5G polar, list 32": curve(args, "polar", polar),
            "tail-biting, 64 states": curve(
                args, "tbcc", lambda: convolutional(0o133, 0o171, 0o165)
            ),
        }
        start = {
            "the searched code, untrained, with BCJR": curve(args, "start", untrained, POINTS[2::2])
        }
        table(args, "turboae", {**curves, **start}, POINTS[2::2])
        curves |= shipped_curve(args, "paper")
    figure, axes = plt.subplots(1, 2, figsize=(13, 5.5), layout="constrained")
    for ax, which in zip(axes, ("ber", "bler"), strict=True):
        draw(curves, ax, rate=which)
    pages.picture(args, "turboae", figure)


def other_noise(args: argparse.Namespace, axes: Any) -> None:
    heavy, points = e2e.StudentTNoise(NU), HEAVY_TAILED_POINTS
    curves = {
        **shipped_curve(args, "atn", points),
        "`turboae-continuous`": curve(
            args, "atn-untuned", lambda: on_channel("continuous", heavy), points, shipped=True
        ),
        "turbo code, Gaussian LLRs": curve(args, "atn-turbo", lambda: turbo(noise=heavy), points),
        "turbo code, true LLRs": curve(
            args, "atn-turbo-true", lambda: turbo(noise=heavy, llrs=student_t_llrs), points
        ),
    }
    table(args, "turboae-atn", curves, points[1::2])
    draw(curves, axes[0]).set_title("Student's t noise")

    markov, points = e2e.MarkovNoise(), POINTS[:5]
    curves = {
        **shipped_curve(args, "markov", points),
        "`turboae-continuous`": curve(
            args, "markov-untuned", lambda: on_channel("continuous", markov), points, shipped=True
        ),
        "turbo code, Gaussian LLRs": curve(
            args, "markov-turbo", lambda: turbo(noise=markov), points
        ),
    }
    table(args, "turboae-markov", curves, points[2::2])
    draw(curves, axes[1]).set_title("Markov noise")


def block_lengths(args: argparse.Namespace, ax: Any) -> None:
    def link(name: str, k: int) -> e2e.Link:
        if name == "turbo":
            return turbo(k)
        return e2e.pretrained(f"turboae-{name}").with_interleaver(spread_permutation(k))

    for name in ("continuous", "trellis", "turbo"):
        found = [
            curve(
                args,
                f"{name}-k{k}",
                lambda k=k, name=name: link(name, k),
                [1.76],
                shipped=name != "turbo",
            )
            for k in LENGTHS
        ]
        ber, interval = (
            np.concatenate([getattr(f, x) for f in found]) for x in ("ber", "ber_interval")
        )
        label = "turbo code" if name == "turbo" else f"turboae-{name}"
        ax.errorbar(LENGTHS, ber, np.abs(interval.T - ber), marker="o", capsize=2, label=label)
    ax.set(xscale="log", yscale="log", xlabel="Block length", ylabel="Bit error rate")
    ax.set_title("Trained at 100 bits, measured at 1.76 dB")
    ax.grid(alpha=0.5)
    ax.legend()


def options(description: str) -> argparse.ArgumentParser:
    parser = pages.options(description)
    parser.add_argument("--errors", type=int, default=200, help="block errors at each point")
    return parser


def main(argv: list[str] | None = None) -> None:
    args = options(__doc__).parse_args(argv)
    gaussian(args)
    if args.quick:
        return
    figure, axes = plt.subplots(1, 3, figsize=(16, 5), layout="constrained")
    other_noise(args, axes)
    block_lengths(args, axes[2])
    pages.picture(args, "turboae-studies", figure)


if __name__ == "__main__":
    main()
