"""Learn 64 points with `fit`, and measure them against 64-QAM on the 802.11n (1296, 648) code."""

import common
import keras
from matplotlib import pyplot as plt

import e2ecomms as e2e


def train(steps: int) -> e2e.Constellation:
    points = e2e.Constellation.apsk(6, trainable=True)
    autoencoder = e2e.Link(
        e2e.Mapper(points), e2e.AWGN(), e2e.Demapper(points), num_bits=6, code_rate=1 / 2, ebno_db=6
    )
    rate = keras.optimizers.schedules.CosineDecay(1e-2, steps)
    autoencoder.compile(keras.optimizers.Adam(rate), metrics=[e2e.BMI(6)])
    autoencoder.fit(e2e.random_bits(2048, 6), steps_per_epoch=steps // 4, epochs=4, verbose=2)
    return points


def main(argv: list[str] | None = None) -> None:
    args = common.options(__doc__).parse_args(argv)
    keras.utils.set_random_seed(args.seed)
    print("C++ kernels:", e2e.kernel_info())
    learned = train(steps=4 if args.quick else 2000)

    code, curves = e2e.LDPCCode.wifi(1296, "1/2"), []
    for label, points in [("64-QAM", e2e.Constellation.qam(6)), ("learned", learned)]:
        link = e2e.coded_link(code, points)
        curves.append(
            common.waterfall(args, link, label, start=5.4, step=0.2, errors=200, target_ber=1e-4)
        )
        print(f"{label} reaches BER 1e-4 at {common.threshold(curves[-1])}")
    if not args.quick:
        before, after = (curve.required_ebno(ber=1e-4) for curve in curves)
        print(f"Gain: {before - after:.2f} dB")

    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 5), layout="constrained")
    e2e.plot_constellation(learned, left, labels=False).set_title("64 learned points")
    e2e.plot_error_rates(curves, right).set_title("802.11n (1296, 648), 40 iterations, AWGN")
    figure.savefig(common.output(args, "demo.png"), dpi=100)
    print("Wrote", common.output(args, "demo.png"))


if __name__ == "__main__":
    main()
