"""Dörner et al.: learned modems on streams through GNU Radio, against its own DQPSK modem.

Curves that are already in the output folder are not measured again. The baselines are those of
`dqpsk_baseline.py`: from the output folder if it has them, and otherwise the published ones.
"""

import argparse
import functools
import json

import common
import fine_tune_stream
import keras
import numpy as np
import stream_rates
import train_sequence
from matplotlib import pyplot as plt
from scipy.spatial.distance import pdist
from stream_rates import STARTS

import e2ecomms as e2e

from . import pages

TARGET = {"bler": 1e-3}
# By name: the label, the points, and the streams at each.
MODEMS = {
    "fast": ("`sequence-fast`", [6, 7, 7.5, 8, 8.8], 10),
    "untrained": ("QPSK with a mean, untrained", [7, 8, 8.5, 9], 5),
    "paper": ("`sequence-paper`", [9, 10, 11, 12], 2),
    "paper-cfo": ("`sequence-paper-cfo`, with no CFO correction", [10, 12, 14, 16], 1),
}
# Where the networks are measured on fixed carrier offsets, and on how many bursts.
FIXED_CFO_KHZ, FIXED_CFO_DB, BURSTS = [0, 5, 10, 20, 30, 40, 47], 12.0, 2048
TUNING_POINTS = {"paper": [11, 13, 15, 17], "fast": [8, 9, 10, 11, 12]}


@functools.cache
def model(name: str) -> e2e.Link:
    return e2e.CoherentAutoencoder() if name == "untrained" else e2e.pretrained(f"sequence-{name}")


def baseline(args: argparse.Namespace, name: str) -> e2e.ErrorRates:
    return pages.counts(args, f"dqpsk-{name}")


def through_gnu_radio(args: argparse.Namespace, name: str, suffix: str) -> e2e.ErrorRates:
    label, points, streams = MODEMS[name]
    return common.stored(
        args,
        f"sequence-{name}{suffix}",
        lambda: stream_rates.measure(
            args,
            model(name),
            points,
            streams,
            label.replace("`", ""),
            correct_cfo=name != "paper-cfo",
            **STARTS[suffix],
        ),
        shipped=name != "untrained",
    )


def on_the_unseen_channel(args: argparse.Namespace, name: str, stage: str) -> e2e.ErrorRates:
    def measure() -> e2e.ErrorRates:
        link = fine_tune_stream.tuned(args, name) if stage == "after" else model(name)
        label, points = f"sequence-{name}, {stage}", TUNING_POINTS[name]
        return stream_rates.measure(args, link, points, 1, label, fine_tune_stream.distort)

    return common.stored(args, f"sequence-{name}-{stage}-tuning", measure, shipped=True)


def error_rates(args: argparse.Namespace) -> None:
    figure, (left, right) = plt.subplots(1, 2, figsize=(12, 5), layout="constrained")
    pairs = {MODEMS[name][0]: [through_gnu_radio(args, name, s) for s in STARTS] for name in MODEMS}
    for name, label in [("tuned", "tuned"), ("defaults", "at its defaults")]:
        pairs[f"GNU Radio's DQPSK, {label}"] = [baseline(args, name + s) for s in STARTS]
    rows = [["system", "no initial offset", "initial offsets of 20 kHz and 20 ppm"]]
    rows += [[name, *(pages.cell(r, **TARGET) for r in pair)] for name, pair in pairs.items()]
    pages.table(args, "sequence", rows)
    curves = {label.replace("`", ""): pair[1] for label, pair in pairs.items()}
    e2e.plot_error_rates(curves, left, rate="bler")

    rows = [["for reference, with no impairments", "Eb/N0"]]
    for name, label, line in [
        ("qpsk-theory", "coherent QPSK (theory)", "-"),
        ("coherent", "DQPSK, detected coherently", "--"),
        ("differential", "DQPSK, detected differentially", ":"),
    ]:
        rates = baseline(args, name)
        exact = common.decibels(common.required(rates, **TARGET))
        rows.append([label, exact if "theory" in name else pages.cell(rates, **TARGET)])
        left.plot(rates.ebno_db, rates.bler, line, color="0.5", label=label)
    pages.table(args, "sequence-references", rows)
    left.set(title="Table III, starting 20 kHz and 20 ppm off", ylim=(2e-5, 1))
    left.legend(fontsize="small", loc="upper right")

    rows = [["model", "before", "after", "gain", "BLER before and after"]]
    for colour, name in [("C0", "fast"), ("C2", "paper")]:
        before, after = (on_the_unseen_channel(args, name, stage) for stage in ("before", "after"))
        cells = [pages.cell(rates, **TARGET) for rates in (before, after)]
        rows.append([f"`sequence-{name}`", *cells, pages.gain(before, after, **TARGET)])
        at = np.abs(before.ebno_db - fine_tune_stream.RECORDING_EBNO_DB[name]).argmin()
        rows[-1].append(f"{before.bler[at]:.1e}, {after.bler[at]:.1e} at {before.ebno_db[at]:g} dB")
        e2e.plot_error_rates(before, right, rate="bler", color=colour, linestyle="--")
        e2e.plot_error_rates(after, right, rate="bler", color=colour)
    pages.table(args, "sequence-tuning", rows)
    right.set(title="Fine-tuning on impairments that training never saw", ylim=(2e-5, 1))
    pages.picture(args, "sequence", figure)


def wrong_messages(args: argparse.Namespace, name: str, khz: float) -> float:
    """Their share in bursts on this carrier offset, of either sign, without the bursts' ends."""
    link, rng = model(name), np.random.default_rng(args.seed + 1000)
    sent = rng.integers(0, 256, (2 if args.quick else BURSTS, link.num_messages))
    bits = np.unpackbits(sent.astype(np.uint8), -1)
    delay, phase, cfo, noise = train_sequence.with_cfo()
    y = cfo(phase(delay(link.transmitter(bits))), rng.choice([-1, 1], len(sent)) * khz / 2e3)
    windows = link.decoder.windows(noise(y, link.no(FIXED_CFO_DB)))
    inner = slice(link.context, -link.context)
    return float(np.mean(np.argmax(link.decoder.logits(windows[:, inner]), -1) != sent[:, inner]))


def fixed_cfo(args: argparse.Namespace) -> None:
    path = common.curve_path(args, "sequence-fixed-cfo")
    offsets = FIXED_CFO_KHZ[: 1 if args.quick else None]
    if args.measure == "shipped" or (args.measure == "missing" and not path.exists()):
        keras.utils.set_random_seed(args.seed + 1000)
        names = "paper", "paper-cfo"
        bler = {name: [wrong_messages(args, name, khz) for khz in offsets] for name in names}
        common.write(path, json.dumps({"format": 1, "seed": args.seed, "bler": bler}) + "\n")
    rows = [["CFO in kHz", *offsets]]
    for name, rates in json.loads(path.read_text("utf-8"))["bler"].items():
        rows.append([f"`sequence-{name}`", *(f"{rate:.1e}" for rate in rates)])
    pages.table(args, "sequence-fixed-cfo", rows)


def lock_trials(args: argparse.Namespace, name: str, ebno_db: float, trials: int) -> list[int]:
    """In each trial, the messages that had been sent when the decoder said that it was locked."""
    link, rng, waits = model(name), np.random.default_rng(args.seed + 1000), []
    encoder, decoder = e2e.StreamEncoder(link), e2e.StreamDecoder(link)
    deviation = np.sqrt(link.no(ebno_db) / 2)
    for _ in range(trials):
        start = rng.integers(4000)
        x = np.pad(encoder.push(rng.integers(0, 2, 8 * 1500)), (start, 0))
        hertz = rng.uniform(-47e3, 47e3) + np.cumsum(rng.normal(0, 11.75, len(x)))
        y = x * np.exp(2j * np.pi * (rng.random() + np.cumsum(hertz) / 2e6))
        y += rng.normal(0, deviation, 2 * len(y)).view(complex)
        decoder.push(y[:start])
        waits.append(0)
        while not decoder.locked and waits[-1] < 1500:
            decoder.push(y[start + 16 * waits[-1] :][:160])
            waits[-1] += 10
        encoder.flush()
        decoder.flush()
    return waits


def locking(args: argparse.Namespace) -> None:
    path = common.curve_path(args, "sequence-locking")
    if args.measure == "shipped" or (args.measure == "missing" and not path.exists()):
        cases = [("fast", 6, 500), ("fast", 8, 500), ("paper", 11, 100)]
        waits = [[n, db, lock_trials(args, n, db, 2 if args.quick else k)] for n, db, k in cases]
        common.write(path, json.dumps({"format": 1, "seed": args.seed, "waits": waits}) + "\n")
    rows = [["model", "Eb/N0", "trials", "median", "longest", "over 500"]]
    for name, ebno_db, waits in json.loads(path.read_text("utf-8"))["waits"]:
        figures = len(waits), round(np.median(waits)), max(waits), sum(np.greater(waits, 500))
        rows.append([MODEMS[name][0], f"{ebno_db} dB", *figures])
    pages.table(args, "sequence-locking", rows)


def signals(args: argparse.Namespace) -> None:
    """The learned symbols, the spectrum, and the eye behind a matched filter."""
    figure = plt.figure(figsize=(15, 5.4), layout="constrained")
    bits = np.random.default_rng(args.seed).integers(0, 2, 8 * 20_000)
    rows = [["codebook", "energy in the mean", "PAPR of the symbols", "minimum squared distance"]]
    for name in ("paper", "paper-cfo", "fast", "untrained"):
        codewords = model(name).mapper.codebook.numpy().astype(complex)
        codewords /= np.sqrt(np.mean(abs(codewords) ** 2))
        distances = pdist(codewords.view(float), "sqeuclidean")
        share, peak = np.mean(abs(codewords.mean(0)) ** 2), 20 * np.log10(abs(codewords).max())
        rows.append(
            [MODEMS[name][0].split(", with no")[0], f"{100 * share:.1f} %", f"{peak:.2f} dB"]
        )
        rows[-1].append(f"{distances.min():.2f}")
    pages.table(args, "sequence-codebooks", rows)
    for name, row in zip(("paper", "fast"), figure.subfigures(2), strict=True):
        *planes, spectrum, eye = row.subplots(1, 6, width_ratios=[1, 1, 1, 1, 1.6, 1.6])
        row.suptitle(f"sequence-{name}", fontweight="bold")
        e2e.plot_codebook(model(name), planes, markersize=3)
        x = e2e.StreamEncoder(model(name)).push(bits)
        e2e.plot_spectrum(x, spectrum, sample_rate=2e6)
        spectrum.set_xticks([-5e5, 0, 5e5])
        e2e.plot_eye(model(name).pulse(x[:4000]), 4, eye, offset=30)
    pages.picture(args, "sequence-signals", figure)


def offsets(args: argparse.Namespace) -> None:
    """A stream with a gap and a fading gain, whose true offsets are known."""
    link, rng = model("fast"), np.random.default_rng(args.seed)
    x = e2e.StreamEncoder(link).push(rng.integers(0, 2, 8 * (2000 if args.quick else 50_000)))
    time = np.arange(len(x)) / 2e6
    hertz = 20e3 + np.cumsum(rng.normal(0, 11.75, len(x)))
    gain_db = 1.5 * np.sin(2 * np.pi * time / 0.3)
    gain = 10 ** (gain_db / 20) * ((time < 0.25) | (time > 0.27))
    y = e2e.SFO(20)(x).numpy() * gain * np.exp(2j * np.pi * np.cumsum(hertz) / 2e6)
    y = e2e.AWGN(seed=args.seed)(y, link.no(8.0)).numpy()
    decoder, noted = e2e.StreamDecoder(link), []
    for chunk in np.array_split(y, len(y) // 4096):
        decoder.push(chunk)
        noted.append(decoder.offsets)
    axes = e2e.plot_offsets(noted, sample_rate=2e6, label="tracked", zorder=3)
    starts = np.array([0] + [stretch.sample / 2e6 for stretch in decoder.stretches])
    since_lock = time - starts[np.searchsorted(starts, time, "right") - 1]
    for ax, true in zip(axes, [hertz / 1e3, -40 * since_lock, gain_db], strict=True):
        ax.plot(time[::500], true[::500], color="0.75", linewidth=4, label="true")
    axes[0].legend()
    pages.picture(args, "sequence-offsets", axes[0].figure)


def main(argv: list[str] | None = None) -> None:
    args = pages.options(__doc__).parse_args(argv)
    error_rates(args)
    fixed_cfo(args)
    locking(args)
    signals(args)
    offsets(args)


if __name__ == "__main__":
    main()
