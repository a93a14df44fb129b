"""The recipes of the shipped modems `sequence-paper`, `sequence-paper-cfo` and `sequence-fast`.

`paper` is the autoencoder of Dörner et al., trained at 9 dB on their channel, and then its offset
estimator. `paper-cfo` goes on from the shipped `sequence-paper`, on carrier frequency offsets of up
to 47 kHz. `fast` is a codebook for a receiver that tracks the carrier.
"""

import argparse
import time

import common
import keras
import numpy as np
import scipy.optimize
from scipy.spatial.distance import pdist, squareform
from soap import soap

import e2ecomms as e2e

MEAN_WEIGHT = 300
LARGEST_CFO = 47e3 / 2e6  # The limit of the paper's Table III, in cycles per sample.


def fit(
    args: argparse.Namespace, model: e2e.Link, rate: float, stages: list[tuple[int, int]]
) -> None:
    """Train through stages of `(bursts per batch, steps)`, as the learning rate falls."""
    stages = [(2, 2)] if args.quick else stages
    schedule = keras.optimizers.schedules.CosineDecay(rate, sum(n for _, n in stages), alpha=0.005)
    model.compile(keras.optimizers.Adam(schedule), steps_per_execution=1 if args.quick else 50)
    for batch_size, steps in stages:
        fit_stage(args, model, batch_size, steps)


def fit_stage(args: argparse.Namespace, model: e2e.Link, batch_size: int, steps: int) -> None:
    draft = common.output(args, f"{model.name}.weights.h5")
    model.fit(
        e2e.random_bits(batch_size, model.num_bits),
        steps_per_epoch=min(steps, 500),
        epochs=max(steps // 500, 1),
        callbacks=[keras.callbacks.ModelCheckpoint(draft, save_weights_only=True)],
        verbose=2,
    )
    draft.unlink()


def with_weights(fresh: e2e.Link, trained: e2e.Link) -> e2e.Link:
    fresh.set_weights(trained.get_weights())
    return fresh


def with_cfo() -> list:
    """The paper's channel, with the whole range of carrier frequency offsets."""
    offsets = -LARGEST_CFO, LARGEST_CFO
    return [e2e.TimingOffset((-1.0, 1.0)), e2e.PhaseOffset(), e2e.CFO(offsets), e2e.AWGN()]


def fit_offset_estimator(
    args: argparse.Namespace, model: e2e.Link, steps: int, channel: list | None = None
) -> e2e.Link:
    """It takes 16 windows from a burst of any length, so a copy with short ones trains it."""
    short = e2e.SequenceAutoencoder(num_messages=12, channel=channel, ebno_db=(5, 12))
    short = with_weights(short, model)
    short.mapper.trainable = short.decoder.trainable = False
    fit(args, short, 2e-3, [(32, steps)])
    return short


def paper(args: argparse.Namespace) -> e2e.Link:
    model = e2e.SequenceAutoencoder()
    model.offset_estimator.trainable = False
    fit(args, model, 2e-3, [(12, 14_000), (24, 8_000)])
    short = fit_offset_estimator(args, model, 2_500)
    return with_weights(e2e.SequenceAutoencoder(), short)


def paper_cfo(args: argparse.Namespace) -> e2e.Link:
    channel = with_cfo()
    model = with_weights(e2e.SequenceAutoencoder(channel=channel), e2e.pretrained("sequence-paper"))
    model.offset_estimator.trainable = False
    # The offsets grow by thirds, so that the phase estimator is never far from what it knows.
    stages = [(3, 2)] if args.quick else [(1, 250), (2, 250), (3, 2_000)]
    model.compile(soap(3e-3, sum(steps for _, steps in stages)))
    for thirds, steps in stages:
        channel[2].offset = -LARGEST_CFO * thirds / 3, LARGEST_CFO * thirds / 3
        fit_stage(args, model, 24, steps)
    short = fit_offset_estimator(args, model, 1_000, with_cfo())
    return with_weights(e2e.SequenceAutoencoder(channel=with_cfo()), short)


def minimize_union_bound(model: e2e.CoherentAutoencoder, ebno_db: float, steps: int) -> None:
    """Minimise the union bound on the error rate, in polar form so that the peak limit is a box.

    Errors are too rare here for `fit`: two minutes of it on drawn noise end about 0.2 dB worse.
    """
    start, no = model.mapper.codebook.numpy().astype(complex), e2e.ebno_to_no(ebno_db, 2)
    mean = np.sqrt(model.mean_energy) * np.sign(start.mean(0))

    def loss_and_gradient(polar: np.ndarray) -> tuple[float, np.ndarray]:
        radii, angles = polar.reshape(2, *start.shape)
        words = radii * np.exp(1j * angles)
        pairwise = squareform(np.exp(-pdist(words.view(float), "sqeuclidean") / (4 * no)))
        bound, off = pairwise.sum(), words.mean(0) - mean
        loss = np.log(bound) + MEAN_WEIGHT * np.vdot(off, off).real
        gradient = (pairwise @ words - pairwise.sum(1)[:, None] * words) / (no * bound)
        gradient = (gradient + 2 * MEAN_WEIGHT * off / len(words)) * np.exp(-1j * angles)
        return loss, np.ravel([gradient.real, radii * gradient.imag])

    best = scipy.optimize.minimize(
        loss_and_gradient,
        np.ravel([abs(start), np.angle(start)]),
        jac=True,
        bounds=[(-1, 1)] * start.size + [(None, None)] * start.size,
        options={"maxiter": steps, "gtol": 0},
    )
    radii, angles = best.x.reshape(2, *start.shape)
    model.mapper.embedding.assign(np.hstack([radii * np.cos(angles), radii * np.sin(angles)]))


def fast(args: argparse.Namespace) -> e2e.Link:
    # QPSK is a local optimum at high Eb/N0. Strong noise and a high learning rate escape from it.
    model = e2e.CoherentAutoencoder(ebno_db=3.5)
    model.decoder.equalizer.trainable = False  # In white noise, the matched filter is best.
    fit(args, model, 0.1, [(32, 1500)])
    for ebno_db in (4.0, 7.7):
        minimize_union_bound(model, ebno_db, 2 if args.quick else 2000)
    return with_weights(e2e.CoherentAutoencoder(), model)


RECIPES = {
    "paper": (paper, "The all-neural modem of Dörner et al.: 8 bits in 4 symbols"),
    "paper-cfo": (paper_cfo, "`sequence-paper`, trained further on carrier offsets of ±47 kHz"),
    "fast": (fast, "A learned codebook of 8 bits in 4 symbols, for a receiver that tracks"),
}


def main(argv: list[str] | None = None) -> None:
    parser = common.options(__doc__)
    parser.add_argument("--models", nargs="+", choices=RECIPES, default=list(RECIPES))
    args = parser.parse_args(argv)
    for name in args.models:
        recipe, description = RECIPES[name]
        keras.utils.set_random_seed(args.seed)
        started = time.process_time()
        model = recipe(args)
        script, seconds = (
            f"train_sequence.py --models {name}",
            time.process_time() - started,
        )
        common.save_model(args, f"sequence-{name}", model, description, script, seconds)


if __name__ == "__main__":
    main()
