"""The neural OFDM receivers beside classical ones: on their task, off it, and in cost.

Curves that are already in the output folder are not measured again.
"""

import argparse
import functools
import json
import time
from collections.abc import Callable

import common
import numpy as np
import tensorflow as tf
import train_ofdm
from train_ofdm import FRAMES, ITERATIONS, MAX_DOPPLER, Ends, coded, fading

import e2ecomms as e2e

from . import ofdm_baselines, pages

TARGET = {"bler": 0.1}
ROUNDS = 5  # Of estimation, where the decoder's iterations are shared out among them.
# By model and kind of receiver: a label, and two Eb/N0 around the target.
CURVES = {
    ("ofdm-neural", "untrained"): ("its untrained start", [4.9, 5.3]),
    ("ofdm-neural", "shipped"): ("as shipped", [4.75, 5.05]),
    ("ofdm-neural", "shipped-loop"): ("with the decoder in the loop", [4.45, 4.85]),
    ("ofdm-pilotless", "untrained"): ("its untrained start", [5.5, 6.5]),
    ("ofdm-pilotless", "shipped"): ("as shipped", [4.75, 5.05]),
    ("ofdm-pilotless", "shipped-loop"): ("with the decoder in the loop", [4.55, 4.95]),
    ("ofdm-pilotless", "data-aided"): ("its points, and the data-aided estimator", [4.8, 5.3]),
    ("ofdm-pilotless", "data-aided-loop"): ("the same, with the decoder in the loop", [4.55, 5.0]),
}
# The data-aided estimator's: its best settings on the task, and off it one for each stage.
ESTIMATIONS = {"data-aided": 8, "data-aided-loop": 5, "qam-data-aided": train_ofdm.STAGES}
# By the model whose frame they have: classical receivers for 16-QAM, and the models.
COMPARED = {
    "LMMSE": ("ofdm-neural", "qam-lmmse"),
    "data-aided estimator": ("ofdm-neural", "qam-data-aided"),
    "`ofdm-neural`": ("ofdm-neural", "shipped"),
    "`ofdm-pilotless`": ("ofdm-pilotless", "shipped"),
}


def make_link(model: str, kind: str, channel: list | None = None) -> e2e.Link:
    """A link of `CURVES` or `COMPARED`. Estimators know the covariance of the training."""
    if kind == "untrained" or kind.startswith("qam"):
        ends = train_ofdm.untrained(model)
    else:
        shipped = e2e.pretrained(model)
        ends = Ends(shipped.transmitter[1], shipped.transmitter[2], shipped.receiver[0])
    link, points = coded(ends, channel), ends.mapper.constellation
    *receiver, decoder = link.receiver
    known = FRAMES[model], ends.receiver.covariance
    if "lmmse" in kind:
        estimator = e2e.LMMSEEstimator(*known, pilots=ends.inserter)
        receiver = [estimator, e2e.LMMSEEqualizer(), e2e.Demapper(points)]
    elif kind in ESTIMATIONS:
        estimator = e2e.DataAidedEstimator(*known, points, ESTIMATIONS[kind], pilots=ends.inserter)
        receiver = [estimator, e2e.LMMSEEqualizer(), e2e.Demapper(points)]
    if kind.endswith("loop"):
        receiver = [e2e.IDDReceiver(e2e.Chain(receiver), decoder, ROUNDS, ITERATIONS // ROUNDS)]
    else:
        receiver = [*receiver, decoder]
    return e2e.Link(link.transmitter, link.channel, receiver, num_bits=link.num_bits)


def measured(
    args: argparse.Namespace, name: str, make: Callable[[], e2e.Link], ebno_db: list, frames: int
) -> e2e.ErrorRates:
    def measure() -> e2e.ErrorRates:
        limits = {"min_block_errors": None, "max_blocks": 2 if args.quick else frames}
        return e2e.simulate(make(), ebno_db, batch_size=50, seed=args.seed + 1000, **limits)

    return common.stored(args, name, measure, shipped="qam" not in name and "untrained" not in name)


def on_the_task(args: argparse.Namespace) -> None:
    rows = [["system", "Eb/N0 in dB for BLER 0.1"]]
    for name, label in ofdm_baselines.ROWS.items():
        rows += [[label, pages.cell(pages.counts(args, name), **TARGET)]]
    # A quick run leaves the models out: each takes seconds to trace.
    for (model, kind), (label, ebno_db) in ({} if args.quick else CURVES).items():
        frames = {"shipped": 6000, "untrained": 3000}.get(kind, 2000)
        make = functools.partial(make_link, model, kind)
        rates = measured(args, f"{model}-{kind}", make, ebno_db, frames)
        rows += [[f"`{model}`: {label}", pages.cell(rates, **TARGET)]]
    pages.table(args, "ofdm", rows)


def on_time_samples(frame: e2e.OFDMFrame) -> list:
    """With inter-carrier interference. The FFT window is early, and its phase ramp is undone."""
    early, used = 2, frame.frequencies.tolist()
    wide = e2e.OFDMFrame.grid(14, used, fft_size=64, prefix=9, subcarrier_spacing=30e3)
    ramp = np.tile(np.exp(2j * np.pi * early * wide.frequencies / wide.fft_size), wide.num_rows)
    channel = fading(wide, domain="time", offset=early)
    return [e2e.OFDMModulator(wide), channel, e2e.OFDMDemodulator(wide), lambda y: y * ramp]


# By the name of its files: a heading, the Eb/N0, and the fading for a frame.
CHANNELS: dict[str, tuple[str, float, Callable[[e2e.OFDMFrame], list]]] = {
    "tdl-c": ("as trained", 5.0, lambda frame: [fading(frame)]),
    "tdl-a": ("TDL-A", 5.0, lambda frame: [fading(frame, "A")]),
    "tdl-d": ("TDL-D", 3.5, lambda frame: [fading(frame, "D")]),
    "fast": ("up to 70 m/s", 5.0, lambda f: [fading(f, max_doppler=(0, 2 * MAX_DOPPLER))]),
    "long": ("TDL-C at 600 ns", 6.0, lambda frame: [fading(frame, delay_spread=600e-9)]),
    "time": ("time samples", 5.0, on_time_samples),
    "strong": ("as trained", 20.0, lambda frame: [fading(frame)]),
}


def off_the_task(args: argparse.Namespace) -> None:
    compared = dict(list(COMPARED.items())[:1]) if args.quick else COMPARED
    rows = [["channel", "Eb/N0", *compared]]
    for name in ["time"] if args.quick else CHANNELS:
        heading, ebno_db, make_fading = CHANNELS[name]
        rows += [[heading, f"{ebno_db:g} dB"]]
        for model, kind in compared.values():
            make = functools.partial(
                make_link, model, kind, [*make_fading(FRAMES[model]), e2e.AWGN()]
            )
            rates = measured(args, f"{model}-{kind}-{name}", make, [ebno_db], 1500)
            low, high = 100 * rates.bler_interval[0]
            rows[-1] += [f"{100 * rates.bler[0]:.1f} ({low:.1f} to {high:.1f})"]
    pages.table(args, "ofdm-channels", rows)


def measure_cost(quick: bool) -> dict[str, dict[str, float]]:
    """Each receiver's weights, and its least CPU time for a batch without and with its decoder."""
    runs, found = {}, {}
    for label, (model, kind) in list(COMPARED.items())[: 1 if quick else None]:
        link = make_link(model, kind)
        bits, _ = next(iter(e2e.random_bits(2 if quick else 50, link.num_bits)))
        y, no = link.send(bits, 5.0)[0], link.no(5.0)
        demapper = e2e.Chain(list(link.receiver)[:-1])
        found[label] = {"weights": link.receiver[0].count_params() if kind == "shipped" else 0}
        for part, layer in {"demapping": demapper, "whole": link.receiver}.items():
            runs[label, part] = functools.partial(tf.function(layer), y, no=no)
    for _ in range(1 if quick else 10):  # In turns, so that all meet the same load.
        for (label, part), run in runs.items():
            started = time.process_time()
            run()
            seconds = time.process_time() - started
            found[label][part] = min(seconds, found[label].get(part, np.inf))
    return found


def cost(args: argparse.Namespace) -> None:
    path = common.curve_path(args, "ofdm-cost")
    if args.measure == "shipped" or (args.measure == "missing" and not path.exists()):
        common.write(path, json.dumps(measure_cost(args.quick)) + "\n")
    found = json.loads(path.read_text("utf-8"))
    rows = [["receiver", "weights", "CPU time to the LLRs", "with the decoder"]]
    for label, one in found.items():
        ratios = (one[part] / found["LMMSE"][part] for part in ("demapping", "whole"))
        rows += [[label, one["weights"], *(f"{ratio:.1f}" for ratio in ratios)]]
    pages.table(args, "ofdm-cost", rows)


def main(argv: list[str] | None = None) -> None:
    args = pages.options(__doc__).parse_args(argv)
    on_the_task(args)
    off_the_task(args)
    cost(args)


if __name__ == "__main__":
    main()
