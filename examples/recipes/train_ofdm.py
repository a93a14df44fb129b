"""The recipe of the shipped models `ofdm-neural` and `ofdm-pilotless`.

Each sends 1152 bits on a grid of 14 by 48 at 30 kHz, through TDL-C at 300 ns and up to 35 m/s. A
`NeuralOFDMReceiver` is trained with the 16 points and the pilots, and without the code. A run that
was stopped goes on from its last epoch.
"""

import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import common
import keras

import e2ecomms as e2e

K, M, ITERATIONS = 1152, 4, 20
MAX_DOPPLER = 35 * 3.5e9 / 299_792_458
FRAMES = {
    "ofdm-neural": e2e.OFDMFrame.grid(
        14, 48, pilot_symbols=[2, 11], pilot_step=4, subcarrier_spacing=30e3
    ),
    "ofdm-pilotless": e2e.OFDMFrame.grid(14, 48, subcarrier_spacing=30e3),
}
FIRST_MEAN = 0.3  # Of the points, where there are no pilots.
STAGES, RANK = 4, (2, 6)
EPOCHS, STEPS, BATCH = 8, 250, 24
TRAINING_EBNO_DB = (4.0, 6.5)
# The decoder needs about this BMI, in bits per element. Frames far above it matter little.
THRESHOLD, SOFTNESS = 1.95, 0.1


class Ends(NamedTuple):
    """The layers that are trained."""

    mapper: e2e.Mapper
    inserter: e2e.PilotInserter
    receiver: e2e.NeuralOFDMReceiver


def fading(frame: e2e.OFDMFrame, profile: str = "C", **settings: object) -> e2e.TDL:
    """The channel of the training, or with `settings` another."""
    usual = {"delay_spread": 300e-9, "max_doppler": (0, MAX_DOPPLER), "domain": "frequency"}
    return e2e.TDL(profile, frame=frame, normalize=True, **(usual | settings))


def untrained(name: str, stages: int = STAGES) -> Ends:
    frame = FRAMES[name]
    mean = 0 if frame.num_pilots else FIRST_MEAN
    points = e2e.Constellation(e2e.Constellation.qam(M).points + mean, trainable=True)
    inserter = e2e.PilotInserter(frame, trainable_pilots=frame.num_pilots > 0)
    covariance = e2e.ChannelCovariance.of(fading(frame), frame)
    receiver = e2e.NeuralOFDMReceiver(
        frame, points, covariance, rank=RANK, stages=stages, pilots=inserter
    )
    return Ends(e2e.Mapper(points), inserter, receiver)


def coded(ends: Ends, channel: list | None = None) -> e2e.Link:
    """The whole link, with the 5G LDPC code that fills the data elements."""
    frame = ends.inserter.frame
    code = e2e.LDPCCode.nr(K, M * frame.num_data, bits_per_symbol=M)
    return e2e.Link(
        [e2e.LDPCEncoder(code), ends.mapper, ends.inserter],
        channel or [fading(frame), e2e.AWGN()],
        [ends.receiver, e2e.BPDecoder(code, ITERATIONS)],
        num_bits=K,
        ebno_db=5.0,
    )


def shortfall(frame: e2e.OFDMFrame) -> Callable:
    """The loss: by how much each frame's BMI falls short of the decoder's threshold, smoothed."""
    bits_per_element = M * frame.num_data / frame.num_elements

    def loss(bits: object, llr: object) -> object:
        entropy = keras.losses.binary_crossentropy(bits, llr, from_logits=True) / math.log(2)
        bmi = bits_per_element * (1 - entropy)
        return SOFTNESS * keras.ops.softplus((THRESHOLD - bmi) / SOFTNESS)

    return loss


def train(ends: Ends, backup: Path, quick: bool) -> None:
    frame = ends.inserter.frame
    n = M * frame.num_data
    link = e2e.Link(
        [ends.mapper, ends.inserter],
        [fading(frame), e2e.AWGN()],
        ends.receiver,
        num_bits=n,
        code_rate=K / n,
        ebno_db=TRAINING_EBNO_DB,
    )
    rate = keras.optimizers.schedules.CosineDecay(0.01, EPOCHS * STEPS, alpha=0.01)
    link.compile(keras.optimizers.Adam(rate, beta_2=0.99, global_clipnorm=0.3), shortfall(frame))
    link.build()
    link.fit(
        e2e.random_bits(BATCH, n),
        epochs=1 if quick else EPOCHS,
        steps_per_epoch=2 if quick else STEPS,
        callbacks=[keras.callbacks.BackupAndRestore(str(backup))],
        verbose=2,
    )


def main(argv: list[str] | None = None) -> None:
    parser = common.options(__doc__)
    parser.add_argument("--model", choices=FRAMES, default="ofdm-neural")
    args = parser.parse_args(argv)
    keras.utils.set_random_seed(args.seed)
    started = time.process_time()
    ends = untrained(args.model, 0 if args.quick else STAGES)
    backup = f"{args.model}-seed{args.seed}{'-quick' * args.quick}-backup"
    train(ends, common.output(args, backup), args.quick)
    seconds = time.process_time() - started
    pilots = ends.inserter.frame.num_pilots or "no"
    description = (
        f"A neural OFDM receiver and 16 learned points, with {pilots} pilots on a grid of 14 by 48 "
        "and a 5G LDPC code, for TDL-C"
    )
    script = f"train_ofdm.py --model {args.model}"
    common.save_model(args, args.model, coded(ends), description, script, seconds)


if __name__ == "__main__":
    main()
