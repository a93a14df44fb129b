"""Learn the probabilities of 64-QAM for a saturating amplifier, and compare with Maxwell-Boltzmann.

The amplifier's saturation power over the noise is fixed. Each design gets its own best drive, and
the exact demapper for the points that leave the amplifier.
"""

import common
import keras
import numpy as np
import tensorflow as tf
from scipy import optimize, special

import e2ecomms as e2e

QAM = e2e.Constellation.qam(6)
SMOOTHNESS = 2.0


class Amplifier(keras.layers.Layer):
    """Rapp's model with a saturation level of 1, behind a trainable gain."""

    def __init__(self, drive_db: float = 0.0) -> None:
        super().__init__()
        self.drive = self.add_weight((), keras.initializers.Constant(drive_db / 20))
        self.rapp = e2e.PowerAmplifier("rapp", saturation=1.0, smoothness=SMOOTHNESS)
        self.rapp.build(None)
        self.built = True

    def call(self, x: tf.Tensor) -> tf.Tensor:
        return self.rapp(x * tf.complex(10.0 ** tf.convert_to_tensor(self.drive), 0.0))


class Amplified(e2e.PointSet):
    """The points as they leave the amplifier, for a `Demapper`."""

    is_real, is_shaped = False, True

    def __init__(self, sent: e2e.Constellation, amplifier: Amplifier) -> None:
        super().__init__()
        self.sent, self.amplifier, self.m = sent, amplifier, sent.m
        self.built = True

    def tables(self, no: object, like: tf.Tensor) -> tuple[tf.Tensor, None]:
        points = self.amplifier(self.sent.points)
        return tf.stack([tf.math.real(points), tf.math.imag(points)], -1)[None], None

    def log_probabilities(self, no: object, like: tf.Tensor) -> tf.Tensor:
        return self.sent.log_probabilities(no, like)


def bmi(probabilities: np.ndarray, drive_db: float, peak_db: float) -> float:
    """By numerical integration, at a saturation power of `peak_db` over the noise."""
    points = Amplifier(drive_db)(e2e.Constellation(QAM.points, probabilities).points).numpy()
    output_db = 10 * np.log10(probabilities @ np.abs(points) ** 2)
    return e2e.capacity(peak_db + output_db, e2e.Constellation(points, probabilities), bitwise=True)


def exponential(nu: float) -> np.ndarray:
    """Maxwell-Boltzmann for a positive `nu`. A negative one favours the outer points."""
    return special.softmax(-nu * np.abs(QAM.points.numpy().astype(complex)) ** 2)


def best_classical(
    peak_db: float, nus: tuple[float, float], tries: int
) -> tuple[np.ndarray, float]:
    """The probabilities and the drive with the highest BMI, for a `nu` in this range."""
    found = optimize.minimize(
        lambda x: -bmi(exponential(x[0]), 10 * x[1], peak_db),
        [np.mean(nus), 0.0],
        method="L-BFGS-B",
        bounds=[nus, (-1, 2)],
        options={"eps": 2e-3, "maxiter": tries, "ftol": 1e-6},
    )
    return exponential(found.x[0]), 10 * float(found.x[1])


def learned(peak_db: float, steps: int, seed: int) -> tuple[np.ndarray, float]:
    """The same, from `fit` on equally likely points."""
    points, amplifier = e2e.Constellation.qam(6, learns="probabilities"), Amplifier()
    autoencoder = e2e.ShapingAutoencoder(
        points,
        rate=1,  # So that `ebno_db` is the ratio of the saturation power, 1, to the noise.
        ebno_db=peak_db,
        channel=[amplifier, e2e.AWGN(seed=seed)],
        demapper=e2e.Demapper(Amplified(points, amplifier)),
    )
    autoencoder.compile(keras.optimizers.Adam(keras.optimizers.schedules.CosineDecay(0.05, steps)))
    autoencoder.fit(e2e.random_bits(32, 6), steps_per_epoch=steps, verbose=0)
    return points.probabilities.numpy().astype(float), 20 * float(amplifier.drive.numpy())


def designs(peak_db: float, seed: int, quick: bool) -> dict[str, dict]:
    """The probabilities, drive and BMI of each design."""
    tries = 0 if quick else 30
    found = {
        "uniform": best_classical(peak_db, (0, 0), tries),
        "Maxwell-Boltzmann": best_classical(peak_db, (-2, 3), tries),
        "learned": learned(peak_db, 2 if quick else 1000, seed),
    }
    return {
        name: {"probabilities": law.tolist(), "drive_db": drive, "bmi": bmi(law, drive, peak_db)}
        for name, (law, drive) in found.items()
    }


def main(argv: list[str] | None = None) -> None:
    parser = common.options(__doc__)
    parser.add_argument("--peak-db", type=float, default=15.0, help="saturation power over noise")
    args = parser.parse_args(argv)
    for name, design in designs(args.peak_db, args.seed, args.quick).items():
        print(f"{name}: {design['bmi']:.3f} bit at a drive of {design['drive_db']:.1f} dB")
        points = e2e.Constellation(QAM.points, design["probabilities"])
        points.write(common.output(args, f"amplifier-{name}.csv"))


if __name__ == "__main__":
    main()
