"""Section V of Cammerer et al.: learn a link through two radios, and design its code.

The radios are emulated, unless you give `--tx` with a frequency and gains. Transmitting needs a
licence, or a cable with an attenuator. Set the gains for an SNR well above 16 dB: noise is added
to the received samples to sweep it, and error rates are plotted against the SNR that is measured.

A run that was stopped goes on from its checkpoint. Weights and curves that are in the output
folder are used again, so give each set-up a folder of its own.
"""

import argparse
import sys
from pathlib import Path

import common
import keras
import numpy as np
import tensorflow as tf
from matplotlib import pyplot as plt

import e2ecomms as e2e

FRAME = e2e.OFDMFrame(7776)  # 24 codewords at m = 6, and 32 at m = 8.
WIFI = e2e.LDPCCode.wifi(1944, "1/2")
TRAINING_EBNO_DB = {6: 6.4, 8: 8.9}
TARGET_BER = 1e-3


class Air(keras.layers.Layer):
    """From symbols to equalised symbols and their noise, by way of OFDM and the radios.

    With `spread`, a DFT comes before each OFDM symbol, as in SC-FDMA. The frame's data must then
    fill whole OFDM symbols. The files of a set-up begin with its `name`.
    """

    def __init__(
        self,
        radio: e2e.USRPChannel,
        frame: e2e.OFDMFrame = FRAME,
        spread: bool = False,
        name: str = "air",
    ) -> None:
        super().__init__(name=name)
        self.frame, self.radio, self.spread, self.noise = frame, radio, spread, e2e.AWGN()
        kinds = e2e.PilotInserter, e2e.OFDMModulator, e2e.PreambleInserter
        self.sending = [kind(frame) for kind in kinds]
        self.find, self.demodulate = e2e.Synchronizer(frame), e2e.OFDMDemodulator(frame)
        self.estimate, self.equalize = e2e.ChannelEstimator(frame), e2e.LMMSEEqualizer()
        self.built = True

    def call(self, x, no):
        # Whole frames: the last is filled up with the first symbols.
        count, size = tf.size(x), self.frame.num_data
        places = tf.reshape(tf.range(-(-count // size) * size) % count, [-1, size])
        signal = tf.gather(tf.reshape(x, [-1]), places)
        width = len(self.frame.frequencies)
        if self.spread:
            signal = tf.signal.fft(tf.reshape(signal, [-1, width])) / width**0.5
            signal = tf.reshape(signal, [-1, size])
        for layer in self.sending:
            signal = layer(signal)
        y = self.radio(signal)
        # Back to the power that was sent, so that `no` is the added noise on a subcarrier.
        used = width / self.frame.fft_size
        y *= tf.cast(tf.sqrt(used / tf.reduce_mean(tf.abs(y) ** 2)), y.dtype)
        y, _ = self.find(self.noise(y, no))
        y, side = self.estimate(self.demodulate(y))
        y, side = self.equalize(y, **side)
        no = side["no"]
        if self.spread:  # The inverse DFT shares out the noise of all subcarriers.
            y = tf.signal.ifft(tf.reshape(y, [-1, width])) * width**0.5
            no = tf.repeat(tf.reduce_mean(tf.reshape(no, [-1, width]), -1), width)
        y, no = (tf.reshape(tf.reshape(v, [-1])[:count], tf.shape(x)) for v in (y, no))
        return tf.ensure_shape(y, x.shape), {"no": tf.ensure_shape(no, x.shape)}


class WithGaussianPriors(keras.Model):
    """A demapper in training: Gaussian priors on the known bits stand in for the decoder."""

    def __init__(self, demapper: e2e.NeuralDemapper) -> None:
        super().__init__()
        self.demapper, self.prior = demapper, e2e.GaussianPrior((0.0, 0.7))
        self.built = True

    def call(self, y, no=None, sent=None):
        if sent is None:  # From a recording.
            sent, y, no = y
        return self.demapper(y, no, prior=self.prior(sent))


class KnownBits(keras.layers.Layer):
    """In training the receiver knows the bits, as if from a generator with a shared seed."""

    def call(self, bits):
        return bits, {"sent": bits}


def cosine_adam(rate: float, steps: int) -> keras.optimizers.Optimizer:
    return keras.optimizers.Adam(keras.optimizers.schedules.CosineDecay(rate, steps, alpha=0.01))


def record(air: Air, points: e2e.Constellation, ebno_db: float, frames: int) -> tuple:
    """Random bits `[symbols, m]`, and the `y` and `no` that were received for them."""
    bits, _ = next(iter(e2e.random_bits(frames * air.frame.num_data, points.m)))
    y, side = air(e2e.Mapper(points)(bits), no=e2e.ebno_to_no(ebno_db, points.m, 1 / 2))
    return bits, y, side["no"]


def fit_demapper(demapper: e2e.NeuralDemapper, recording: tuple, steps: int, rate: float) -> None:
    """Train on samples that were sent once. Each pass draws new priors."""

    def batch(_):
        rows = tf.random.uniform([1000], 0, len(recording[0]), tf.int32)
        bits, y, no = (tf.gather(part, rows) for part in recording)
        return (bits, y, no), bits

    model, loss = WithGaussianPriors(demapper), keras.losses.BinaryCrossentropy(from_logits=True)
    model.compile(cosine_adam(rate, steps), loss, steps_per_execution=min(steps, 100))
    model.fit(tf.data.Dataset.counter().map(batch), steps_per_epoch=steps, shuffle=False, verbose=2)


def alternate(
    air: Air,
    points: e2e.Constellation,
    demapper: e2e.NeuralDemapper,
    ebno_db: float,
    backup: Path,
    *,
    epochs: int,
    steps: int,
    callbacks: tuple = (),
) -> e2e.ReinforceTrainer:
    """Figure 13, a frame an update. If the radios' worker dies, go on from the last epoch."""
    trainer = e2e.ReinforceTrainer(
        [KnownBits(), e2e.Mapper(points), e2e.Exploration(steps=epochs * steps)],
        air,
        WithGaussianPriors(demapper),
        num_bits=points.m,
        code_rate=1 / 2,
        ebno_db=ebno_db,
    )
    trainer.compile(cosine_adam(2e-3, epochs * steps))
    bits = e2e.random_bits(air.frame.num_data, points.m)
    for tries_left in reversed(range(5)):
        try:
            saving = keras.callbacks.BackupAndRestore(backup, double_checkpoint=True)
            trainer.fit(
                bits,
                steps_per_epoch=steps,
                epochs=epochs,
                callbacks=[saving, *callbacks],
                verbose=2,
            )
            break
        except tf.errors.OpError as error:
            if not tries_left or "worker" not in error.message:
                raise
            print("The radios' worker was lost. Going on from the checkpoint.", file=sys.stderr)
    return trainer


def train(args: argparse.Namespace, air: Air, m: int, ebno_db: float, learned: bool) -> tuple:
    """Points and a demapper for them. QAM's demapper gets as many steps on recordings."""
    points = e2e.Constellation.apsk(m, trainable=True) if learned else e2e.Constellation.qam(m)
    demapper = e2e.NeuralDemapper(m, units=(64, 64, 64))
    both = e2e.Link(e2e.Mapper(points), [], demapper, num_bits=m)
    both.build()
    name = f"{air.name}-m{m}-{'learned' if learned else 'qam'}{'-quick' * args.quick}"
    path, backup = (common.output(args, name + end) for end in (".weights.h5", "-checkpoint"))
    if path.exists():
        both.load_weights(path)
        return points, demapper
    frames, steps = (1, 1) if args.quick else (100, 4000)
    if not args.quick:
        fit_demapper(demapper, record(air, points, ebno_db, frames), steps, 1e-2)
    if learned:
        length = {"epochs": 1, "steps": 2} if args.quick else {"epochs": 6, "steps": 50}
        alternate(air, points, demapper, ebno_db, backup, **length)
    fit_demapper(demapper, record(air, points, ebno_db, frames), steps, 3e-3)
    both.save_weights(path)
    return points, demapper


def error_rates(
    args: argparse.Namespace, air: Air, label: str, parts: tuple, start: float, step: float = 0.2
) -> e2e.ErrorRates:
    """A curve with IDD over the Eb/N0 that the EVM shows. One over the added noise is saved."""
    points, demapper, code, shuffle = parts
    name = f"{air.name}-m{points.m}-{common.file_name(label)}"

    def measured(ebno_db: float) -> float:
        bits, y, _ = record(air, points, ebno_db, 1 if args.quick else 32)
        error = np.mean(np.abs(y - e2e.Mapper(points)(bits)) ** 2)
        return round(-10 * float(np.log10(error * points.m / 2)), 3)

    def measure() -> e2e.ErrorRates:
        receiver = e2e.IDDReceiver(demapper, e2e.BPDecoder(code), 20, 4, shuffle)
        transmitter = [e2e.LDPCEncoder(code), shuffle, e2e.Mapper(points)]
        link = e2e.Link(transmitter, air, receiver, num_bits=code.k)
        limits = {"errors": 100, "target_ber": 0.7 * TARGET_BER, "max_blocks": 3840}
        rates = common.waterfall(args, link, label, start, step=step, batch_size=192, **limits)
        rates.save(common.curve_path(args, f"{name}-added-noise"))
        run = rates.blocks > 0
        counts = {name: getattr(rates, name)[run] for name in common.COUNTS}
        axis = [measured(ebno_db) for ebno_db in rates.ebno_db[run]]
        return e2e.ErrorRates(axis, **counts, num_bits=code.k, label=label)

    rates = common.stored(args, name, measure)
    found = common.threshold(rates, ber=TARGET_BER)
    print(f"{name}: BER {TARGET_BER:g} at {found}", flush=True)
    return rates


def experiment(args: argparse.Namespace, air: Air, m: int, axes: np.ndarray) -> None:
    keras.utils.set_random_seed(args.seed)
    points, demapper = train(args, air, m, TRAINING_EBNO_DB[m], learned=True)
    start, wifi = TRAINING_EBNO_DB[m] - 0.8, (WIFI, e2e.Interleaver.random(WIFI.n, seed=1))
    samples = record(air, points, TRAINING_EBNO_DB[m], 1 if args.quick else 20)
    exit_curves = {"learned link": e2e.exit_curve(demapper, samples=samples, seed=args.seed)}
    # The untrained demapper of a quick run would open no tunnel.
    curve = e2e.ExitCurve([0, 1], [[0.6] * m] * 2) if args.quick else exit_curves["learned link"]
    limits = {"check_degrees": 7} if args.quick else {}
    code, shuffle, degrees = e2e.design_code(curve, WIFI.n, "1/2", seed=args.seed, **limits)
    print(f"m = {m}: {degrees}", flush=True)

    systems = {"learned link, own code": ((points, demapper, code, shuffle), start - 0.4)}
    if not args.quick:
        qam, qam_demapper = train(args, air, m, TRAINING_EBNO_DB[m] + 0.5, learned=False)
        apsk, later = e2e.Constellation.apsk(m), start + 0.1 * (m - 2)
        systems = {
            "QAM, Gaussian demapper": ((qam, e2e.Demapper(qam), *wifi), later),
            "QAM, learned demapper": ((qam, qam_demapper, *wifi), later),
            "APSK, Gaussian demapper": ((apsk, e2e.Demapper(apsk), *wifi), start),
            "learned link": ((points, demapper, *wifi), start),
            **systems,
            "learned points, Gaussian demapper": ((points, e2e.Demapper(points), *wifi), start),
        }
        samples = record(air, qam, TRAINING_EBNO_DB[m], 20)
        exit_curves["QAM"] = e2e.exit_curve(e2e.Demapper(qam), samples=samples, seed=args.seed)
    curves = [error_rates(args, air, label, *system) for label, system in systems.items()]
    e2e.plot_constellation(points, axes[0], labels=False).set_title(f"m = {m}")
    e2e.plot_exit_curves(exit_curves, axes[1])
    e2e.plot_error_rates(curves, axes[2]).set_xlabel("measured $E_b/N_0$ (dB)")


def radios(parser: argparse.ArgumentParser, args: argparse.Namespace) -> e2e.USRPChannel:
    given = {"frequency": args.frequency, "tx_gain": args.tx_gain, "rx_gain": args.rx_gain}
    if args.tx is None:
        if args.rx is not None:
            parser.error("--rx needs --tx")
        usual = {"frequency": 2.35e9, "tx_gain": 85, "rx_gain": 35}
        tuning = {name: usual[name] if value is None else value for name, value in given.items()}
        return e2e.USRPChannel(e2e.EmulatedRadio(seed=args.seed), sample_rate=args.rate, **tuning)
    if None in given.values():
        parser.error("real radios need --frequency, --tx-gain and --rx-gain")
    return e2e.USRPChannel(args.tx, rx_device=args.rx, sample_rate=args.rate, **given)


def main(argv: list[str] | None = None) -> None:
    parser = common.options(__doc__)
    parser.add_argument("-m", type=int, nargs="+", choices=TRAINING_EBNO_DB, help="default: both")
    parser.add_argument("--tx", help="the transmitter's UHD address, such as serial=31A3B5C")
    parser.add_argument("--rx", help="the receiver's address, if it is another device")
    parser.add_argument("--frequency", type=float, help="the carrier, in Hz")
    parser.add_argument("--tx-gain", type=float, help="in dB")
    parser.add_argument("--rx-gain", type=float, help="in dB")
    parser.add_argument("--rate", type=float, default=5e6, help="samples per second")
    args = parser.parse_args(argv)
    orders = args.m or ([6] if args.quick else list(TRAINING_EBNO_DB))
    figure, axes = plt.subplots(
        len(orders), 3, figsize=(14, 4.4 * len(orders)), layout="constrained", squeeze=False
    )
    with radios(parser, args) as radio:
        for m, row in zip(orders, axes, strict=True):
            experiment(args, Air(radio), m, row)
        print(f"Radios: {radio.status}")
    figure.savefig(common.output(args, "over-the-air.png"), dpi=75)


if __name__ == "__main__":
    main()
