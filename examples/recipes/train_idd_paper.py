"""The recipe of the shipped model `idd-paper-m4`: the networks of Cammerer et al., Section III.

It is `IDDAutoencoder` with its defaults, on the 802.11n (1296, 648) code: the mapper starts from
Gray APSK, and the demapper from random weights. Gaussian priors stand in for the decoder at first,
since such a step costs a fortieth. Then both networks are trained through the 40 unrolled
iterations, on the loss of equation (14).
"""

import time

import common
import keras

import e2ecomms as e2e

CODE, M = e2e.LDPCCode.wifi(1296, "1/2"), 4
# The priors' information in bits (`None` is the decoder), whether the points move, the peak
# learning rate, codewords a step, and steps.
STAGES = [
    ((0.0, 1.0), False, 1e-2, 2, 1500),  # A random demapper would only mislead the points.
    ((0.0, 0.4), True, 2e-3, 8, 2000),  # Points must suit weak feedback,
    ((0.0, 1.0), False, 3e-3, 8, 6000),  # but the demapper meets all.
    (None, True, 1e-4, 8, 200),
]


def main(argv: list[str] | None = None) -> None:
    args = common.options(__doc__).parse_args(argv)
    keras.utils.set_random_seed(args.seed)
    started = time.process_time()
    link = e2e.IDDAutoencoder(CODE, M)  # It is never compiled, and so saved without an optimiser.
    parts = {"constellation": link.constellation, "demapper": link.demapper}
    for information, points_move, peak, codewords, steps in STAGES[-1 if args.quick else 0 :]:
        codewords, steps = (1, 1) if args.quick else (codewords, steps)
        link.constellation.trainable = points_move
        model = e2e.IDDAutoencoder(CODE, M, prior_information=information, **parts)
        rate = keras.optimizers.schedules.CosineDecay(
            0.0, steps, alpha=0.005, warmup_target=peak, warmup_steps=steps // 20
        )
        model.compile(keras.optimizers.Adam(rate, global_clipnorm=1.0))
        model.fit(e2e.random_bits(codewords, CODE.k), steps_per_epoch=steps, verbose=2)
    seconds = time.process_time() - started
    description = "The neural mapper and demapper of Cammerer et al. in IDD, on 802.11n (1296, 648)"
    common.save_model(args, "idd-paper-m4", link, description, "train_idd_paper.py", seconds)


if __name__ == "__main__":
    main()
