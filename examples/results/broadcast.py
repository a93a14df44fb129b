"""Two users 10 dB apart: `broadcast-10db` in the capacity region, and on real codes.

Figures that are already in the output folder are not measured again.
"""

import argparse
import functools
import json
import sys
from typing import Any

import common
import numpy as np
import train_broadcast
from matplotlib import pyplot as plt
from scipy import optimize
from train_broadcast import ESNO_DB, NOISE_DB, M

import e2ecomms as e2e

from . import pages

NAME, START = "broadcast-10db", "its untrained start"
SNRS_DB = [ESNO_DB - noise_db for noise_db in NOISE_DB]
QAM_BITS = [(2, 2), (2, 4), (2, 6), (2, 8), (4, 2), (4, 4), (4, 6)]
BOUNDS = {
    "superposition": "capacity",
    "power control": "time sharing with power control, Gaussian signals",
    "time sharing": "time sharing at one power, Gaussian signals",
}
TARGET_BLER = 1e-2
# The best sizes, and the near user's share of the power at which both codes need the same Es/N0.
CODED_QAM = [2, 4], 0.31


def bmi(points: np.ndarray, m: int, no: float, nodes: int) -> float:
    """That of the labels' first `m` bits, by Gauss-Hermite quadrature."""
    noise, weights = np.polynomial.hermite.hermgauss(nodes)
    if np.iscomplexobj(points):
        noise, weights = np.add.outer(noise, 1j * noise).ravel(), np.outer(weights, weights).ravel()
    bits = np.arange(len(points))[:, None] * 2**m // len(points) >> np.arange(m) & 1
    total = 0.0
    for point, own in zip(points, bits, strict=True):
        likelihoods = np.exp(-(abs((point + no**0.5 * noise)[:, None] - points) ** 2) / no)
        right = likelihoods @ (bits == own) / likelihoods.sum(-1, keepdims=True)
        total += weights @ np.log2(2 * right).sum(-1)
    return total / weights.sum() / len(points)


def pair(points: np.ndarray, m: Any, nodes: int = 32) -> np.ndarray:
    """The far user's BMI, and the near user's once it knows the far user's bits."""
    far, near = 10 ** (-np.array(SNRS_DB) / 10)
    clouds = points.reshape(2 ** m[0], -1)
    cancelled = np.mean([bmi(cloud, m[1], near, nodes) for cloud in clouds])
    return np.array([bmi(points, m[0], far, nodes), cancelled])


def qam_pair(m: Any, share: float) -> np.ndarray:
    """For superposed QAM with this `share` of the power for the near user: twice that of PAM."""
    far, near = (levels(bits // 2) for bits in m)
    points = np.add.outer((1 - share) ** 0.5 * far, share**0.5 * near).ravel() / 2**0.5
    return 2 * pair(points, [bits // 2 for bits in m])


@functools.cache
def levels(m: int) -> np.ndarray:
    return e2e.Constellation.pam(m).points.numpy().real.astype(float)


def best_share(m: Any, far_bmi: float) -> float:
    """The most power that the near user can have while the far user keeps `far_bmi`."""
    return optimize.brentq(lambda x: qam_pair(m, x)[0] - far_bmi, 0, 0.6, xtol=1e-5)


def measure_rates(args: argparse.Namespace) -> dict[str, Any]:
    nodes, candidates = (4, QAM_BITS[1:2]) if args.quick else (32, QAM_BITS)
    sets = {NAME: common.shipped_points(NAME), START: train_broadcast.start()}
    pairs = {
        name: pair(x.points.numpy().astype(complex), M, nodes=nodes) for name, x in sets.items()
    }
    qam = []
    for m in candidates:
        share = best_share(m, pairs[NAME][0])
        front = [qam_pair(m, x).round(4).tolist() for x in np.linspace(0, 1, 41) ** 2]
        qam.append({"m": m, "share": share, "near": qam_pair(m, share)[1], "front": front})
    return {"pairs": {name: x.tolist() for name, x in pairs.items()}, "qam": qam}


def stored_rates(args: argparse.Namespace) -> dict[str, Any]:
    path = common.curve_path(args, "broadcast-bmi")
    if not path.exists() and args.measure == "none":
        sys.exit(f"{path} does not exist. Leave out `--measure none` to measure it.")
    if not path.exists() or args.measure == "shipped":
        common.write(path, json.dumps(measure_rates(args)) + "\n")
    return json.loads(path.read_text("utf-8"))


def qam_label(m: Any) -> str:
    return " + ".join("QPSK" if bits == 2 else f"{2**bits}-QAM" for bits in m)


def rates_table(args: argparse.Namespace, found: dict[str, Any]) -> None:
    far = found["pairs"][NAME][0]
    pairs = {f"`{NAME}`": found["pairs"][NAME], START: found["pairs"][START]}
    for one in sorted(found["qam"], key=lambda one: -one["near"])[:3]:
        label = f"{qam_label(one['m'])}, {100 * one['share']:.1f} % of the power for the near user"
        pairs[label] = far, one["near"]
    for scheme, label in BOUNDS.items():
        pairs[label] = far, np.interp(far, *e2e.broadcast_region(SNRS_DB, scheme).T)
    rows = [[label, *(f"{rate:.3f}" for rate in rates)] for label, rates in pairs.items()]
    pages.table(args, "broadcast-bmi", [["bits per symbol", "far user", "near user"], *rows])


def region(args: argparse.Namespace, found: dict[str, Any]) -> None:
    figure, (left, right) = plt.subplots(
        1, 2, figsize=(12, 5.4), width_ratios=[4, 3], layout="constrained"
    )
    for (scheme, label), style in zip(BOUNDS.items(), ["k-", "k--", "k:"], strict=True):
        left.plot(*e2e.broadcast_region(SNRS_DB, scheme).T, style, label=label)
    far = np.linspace(0, e2e.capacity(SNRS_DB[0]), 400)
    fronts = [np.array(one["front"])[::-1].T for one in found["qam"]]
    best = np.max([np.interp(far, *front, right=0) for front in fronts], 0)
    left.plot(far[best > 0], best[best > 0], label="superposed QAM, best sizes and power split")
    left.plot(*found["pairs"][NAME], "o", color="C3", label=NAME)
    left.plot(*found["pairs"][START], "s", markersize=4, color="C2", label=START)
    coded = np.array(train_broadcast.NUM_BITS) / train_broadcast.SYMBOLS
    left.plot(*coded, "x", color="C3", label="the rates of its codes")
    left.set(xlabel="far user (bits per symbol)", ylabel="near user (bits per symbol)")
    left.set(xlim=(0, None), ylim=(0, 6.2))
    left.grid(alpha=0.3)
    left.legend(loc="upper right", fontsize=9)
    clouds = common.shipped_points(NAME).points.numpy().reshape(2 ** M[0], -1)
    for label, cloud in enumerate(clouds):
        right.plot(cloud.real, cloud.imag, ".", label=f"{label:0{M[0]}b}")
    right.set(aspect="equal", xlabel="in-phase", ylabel="quadrature")
    right.set(xlim=(-2, 2), ylim=(-1.8, 2.2))
    right.legend(title="the far user's bits", ncols=4, loc="upper center", fontsize=9)
    pages.picture(args, "broadcast", figure)


def waterfall(args: argparse.Namespace, name: str, link: Any, user: int) -> e2e.ErrorRates:
    def measure() -> e2e.ErrorRates:
        return e2e.simulate(
            link(),
            esno_db=np.round(14.6 + 0.15 * np.arange(1 if args.quick else 30), 2),
            user=user,
            min_block_errors=50,
            max_blocks=4 if args.quick else 3000,
            batch_size=4 if args.quick else 64,
            target_bler=TARGET_BLER,
            seed=args.seed + 1000,
        )

    return common.stored(args, f"broadcast-{name}-user{user}", measure, shipped=name == "shipped")


def esno_cell(rates: e2e.ErrorRates) -> str:
    if np.isnan(middle := common.required(rates, bler=TARGET_BLER)):
        return common.decibels(middle)
    shift = rates.esno_db[0] - rates.ebno_db[0]
    low, high = (common.decibels(x + shift) for x in rates.required_ebno_interval(bler=TARGET_BLER))
    ends = f"from {low}" if high == "inf" else f"{low} to {high}"
    return f"{common.decibels(middle + shift)} ({ends})"


def codes_table(args: argparse.Namespace) -> None:
    m, share = CODED_QAM
    qam = e2e.superpose([e2e.Constellation.qam(bits) for bits in m], [1 - share, share])
    links = {
        "shipped": (f"`{NAME}`", lambda: e2e.pretrained(NAME)),
        "start": (START, lambda: train_broadcast.on_codes(train_broadcast.start())),
        "qam": (
            f"{qam_label(m)}, {100 * share:.1f} % for the near user",
            lambda: train_broadcast.on_codes(qam, m, args.quick),
        ),
    }
    rows = [["Es/N0 at the near user, in dB", "for the far user", "for the near user"]]
    for name, (label, link) in list(links.items())[-1 if args.quick else 0 :]:
        rows.append([label, *(esno_cell(waterfall(args, name, link, user)) for user in (0, 1))])
    pages.table(args, "broadcast-codes", rows)


def main(argv: list[str] | None = None) -> None:
    args = pages.options(__doc__).parse_args(argv)
    found = stored_rates(args)
    rates_table(args, found)
    region(args, found)
    codes_table(args)


if __name__ == "__main__":
    main()
