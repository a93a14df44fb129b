"""The experiment of `over_the_air.py` on emulated radios whose hardware is the limit.

It sends 256 points by OFDM, and by DFT-spread OFDM, in which the amplifier's distortion stays with
the symbol that causes it. Then `OnlineTuner` follows an amplifier that is driven harder and harder.
Weights and curves that are in the output folder are used again.
"""

import argparse
import json

import common
import keras
import numpy as np
import over_the_air
from over_the_air import WIFI, Air, record

import e2ecomms as e2e

# The HackRF One's manual gives 8 bits, and at most 5 dBm at 2.74 GHz, falling to 0 dBm at 4 GHz.
# The B210's data sheet gives a sideband of -35 dBc, and at 3.5 GHz 1.0° RMS for each oscillator.
HARDWARE = {
    "converter_bits": 8,
    "saturation_dbm": 2.0,
    "image_rejection_db": 35.0,
    "phase_noise_deg": 1.4,
}
# Assumptions: an input back-off of 2 dB, a signal 26 dB below the ADC's full scale, and the LO on
# the carrier, so that image and leakage fall into the band.
TUNING = {"frequency": 3.5e9, "sample_rate": 5e6, "tx_gain": 89, "rx_gain": 45, "lo_offset": 0}

M, FRAME = 8, e2e.OFDMFrame(7800)
SHUFFLE = e2e.Interleaver.random(WIFI.n, seed=1)
# The added noise as Eb/N0: to train the learned link, to train for QAM, and a curve's first point
# and step. They follow from the EVM of QAM without added noise.
ADDED_DB = {"hardware-ofdm": (15.0, 18.0, 11.0, 0.75), "hardware-spread": (11.5, 13.0, 8.0, 0.5)}
DRIFT_DB = [*range(-9, 1), 0, 0]  # The drive, from that of `TUNING`.


class CentroidDemapper(keras.layers.Layer):
    """A classical remedy: the Gaussian demapper, with the means and variance of a recording."""

    def __init__(self, recording: tuple) -> None:
        super().__init__()
        bits, y, no = (np.asarray(part) for part in recording)
        labels, y = (bits @ 2 ** np.arange(M)[::-1]).astype(int), y.ravel()
        centroids = np.array([y[labels == label].mean() for label in range(2**M)])
        self.gain = float(np.sqrt(np.mean(abs(centroids) ** 2)))
        self.excess = float(np.mean(abs(y - centroids[labels]) ** 2) / no.mean())
        self.demapper = e2e.Demapper(e2e.Constellation(centroids))
        self.built = True

    def call(self, y, no, prior=None):
        return self.demapper(y / self.gain, no * self.excess / self.gain**2, prior=prior)


def compare(args: argparse.Namespace, air: Air) -> None:
    keras.utils.set_random_seed(args.seed)
    for_learned, for_qam, start, step = ADDED_DB[air.name]

    def measure(label: str, points: e2e.Constellation, demapper: keras.layers.Layer) -> None:
        over_the_air.error_rates(args, air, label, (points, demapper, WIFI, SHUFFLE), start, step)

    for name, ebno_db in [("QAM", for_qam), ("APSK", for_learned)]:
        points = getattr(e2e.Constellation, name.lower())(M)
        recording = record(air, points, ebno_db, 1 if args.quick else 100)
        measure(f"{name}, centroids", points, CentroidDemapper(recording))
        if args.quick:
            return
        measure(f"{name}, Gaussian demapper", points, e2e.Demapper(points))
    measure("QAM, learned demapper", *over_the_air.train(args, air, M, for_qam, learned=False))
    measure("learned link", *over_the_air.train(args, air, M, for_learned, learned=True))


def follow_drift(args: argparse.Namespace, air: Air) -> None:
    """Each batch is counted first, and only then tuned on. No bit is known to the tuner."""
    keras.utils.set_random_seed(args.seed)
    qam, assumed = e2e.Constellation.qam(M), e2e.Constellation.qam(M, trainable=True)
    fixed, tuned = (
        e2e.Link(
            [e2e.LDPCEncoder(WIFI), SHUFFLE, e2e.Mapper(qam)],
            air,
            [e2e.Demapper(points), e2e.Deinterleaver(SHUFFLE), e2e.BPDecoder(WIFI, 40)],
            num_bits=WIFI.k,
        )
        for points in (qam, assumed)
    )
    tuner = e2e.OnlineTuner(tuned.receiver)
    tuner.compile(keras.optimizers.Adam(3e-3))
    blocks, rng = 32 if args.quick else 384, np.random.default_rng(args.seed)
    errors = {"fixed": [], "tuned": []}
    for drive in DRIFT_DB[: 1 if args.quick else None]:
        air.radio.tx_gain, air.radio.rx_gain = TUNING["tx_gain"] + drive, TUNING["rx_gain"] - drive
        bits = rng.integers(0, 2, (blocks, WIFI.k))
        y, side = fixed.send(bits, ebno_db=ADDED_DB[air.name][1])
        for name, link in [("fixed", fixed), ("tuned", tuned)]:
            decided = link.receiver(y, no=side["no"]).numpy() > 0
            errors[name].append(int((decided != bits).any(1).sum()))
        tuner.fit((y, {"no": side["no"]}), batch_size=16, verbose=0)
        print(f"Drive {drive} dB, block errors of {blocks}:", *(e[-1] for e in errors.values()))
    found = {"format": 1, "seed": args.seed, "blocks": blocks, "drive_db": DRIFT_DB, **errors}
    common.write(common.curve_path(args, "hardware-drift"), json.dumps(found) + "\n")


def main(argv: list[str] | None = None) -> None:
    parser = common.options(__doc__)
    parts = ["spread", "drift", "ofdm"]
    parser.add_argument("--only", nargs="+", choices=parts, help="default: all")
    args = parser.parse_args(argv)
    for part in args.only or parts[: 2 if args.quick else None]:
        with e2e.USRPChannel(e2e.EmulatedRadio(seed=args.seed, **HARDWARE), **TUNING) as radio:
            waveform = "ofdm" if part == "ofdm" else "spread"
            air = Air(radio, FRAME, spread=waveform == "spread", name=f"hardware-{waveform}")
            (follow_drift if part == "drift" else compare)(args, air)


if __name__ == "__main__":
    main()
