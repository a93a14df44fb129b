"""Figure 4 of Cammerer et al.: the points that a mapper network gives at different SNRs.

Points that are already in the output folder are not trained again.
"""

import argparse
import json

import common
import keras
import numpy as np
from matplotlib import pyplot as plt

import e2ecomms as e2e

from . import pages

M, EBNO_DB, SHIPPED_EBNO_DB = 4, [-2, 2, 6, 10], [2.5, 3.5, 5, 6]
AUTOENCODERS = {"bit-wise": e2e.BitwiseAutoencoder, "symbol-wise": e2e.SymbolwiseAutoencoder}


def points_at(link: e2e.Link, ebno_db: list[float]) -> np.ndarray:
    return np.array([link.constellation.points_at(e2e.ebno_to_no(x, M, 1 / 2)) for x in ebno_db])


def trained(args: argparse.Namespace, kind: type) -> np.ndarray:
    keras.utils.set_random_seed(args.seed)
    model, steps = kind(M, ebno_db=(EBNO_DB[0] - 1, EBNO_DB[-1] + 1)), 2 if args.quick else 3000
    rate = keras.optimizers.schedules.CosineDecay(
        0.0, steps, alpha=0.005, warmup_target=5e-3, warmup_steps=steps // 10
    )
    model.compile(keras.optimizers.Adam(rate), steps_per_execution=min(steps, 100))
    model.fit(e2e.random_bits(500, M), steps_per_epoch=steps, verbose=2)
    return points_at(model, EBNO_DB)


def stored(args: argparse.Namespace, name: str) -> np.ndarray:
    path = common.curve_path(args, f"points-by-snr-{name}")
    if args.measure != "none" and not path.exists():
        pairs = trained(args, AUTOENCODERS[name]).astype(complex).view(float).round(4).tolist()
        common.write(path, json.dumps({"format": 1, "seed": args.seed, "points": pairs}) + "\n")
    return np.array(json.loads(path.read_text("utf-8"))["points"]).view(complex)


def main(argv: list[str] | None = None) -> None:
    args = pages.options(__doc__).parse_args(argv)
    names = list(AUTOENCODERS)[: 1 if args.quick else None]
    rows = {name: (EBNO_DB, stored(args, name)) for name in names}
    if not args.quick:
        shipped = points_at(e2e.pretrained("idd-paper-m4"), SHIPPED_EBNO_DB)
        rows["idd-paper-m4"] = SHIPPED_EBNO_DB, shipped
    figure, axes = plt.subplots(
        len(rows), 4, figsize=(13, 3.4 * len(rows)), layout="constrained", squeeze=False
    )
    for (name, columns), row in zip(rows.items(), axes, strict=True):
        for ebno_db, points, ax in zip(*columns, row, strict=True):
            e2e.plot_constellation(points, ax, labels=name != "symbol-wise")
            title = f"{name}, {ebno_db} dB".replace(" -", " −")
            ax.set(title=title, xlim=(-1.9, 1.9), ylim=(-1.9, 1.9))
    pages.picture(args, "points-by-snr", figure)


if __name__ == "__main__":
    main()
