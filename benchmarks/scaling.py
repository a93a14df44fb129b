"""How time and memory grow with the work: `python -m benchmarks.scaling`."""

import functools
import os
import statistics

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "2")

import numpy as np
import tensorflow as tf

import e2ecomms as e2e

from .job import Run
from .measure import peak_memory, time_in_turns


def decoding(batch: int, n: int) -> Run:
    """20 iterations on a code with three checks per bit, with no early stop."""
    code = e2e.LDPCCode.peg(n, e2e.DegreeDistribution(3, 6), seed=1)
    decode = tf.function(e2e.BPDecoder(code, early_stop=False))
    llr = tf.random.normal([batch, n], -2, 2)
    return lambda: decode(llr).numpy()


def demapping(symbols: int, m: int) -> Run:
    points = e2e.Constellation(np.random.default_rng(0).normal(size=(2**m, 2)))
    demap = tf.function(e2e.Demapper(points, no=0.1))
    y = tf.complex(tf.random.normal([symbols], 0, 0.7), tf.random.normal([symbols], 0, 0.7))
    return lambda: demap(y).numpy()


def estimation(frames: int, subcarriers: int) -> Run:
    """TDL-C on a grid of 14 OFDM symbols, and LMMSE estimation with a `no` for each frame."""
    frame = e2e.OFDMFrame.grid(14, subcarriers, pilot_symbols=[2, 11], subcarrier_spacing=30e3)
    fading = e2e.TDL("C", delay_spread=300e-9, max_doppler=400, frame=frame, domain="frequency")
    estimator = e2e.LMMSEEstimator(frame, e2e.ChannelCovariance.of(fading))
    chain = e2e.Chain(
        [e2e.PilotInserter(frame), fading, e2e.AWGN(), estimator, e2e.LMMSEEqualizer()]
    )
    run, no = tf.function(chain), tf.random.uniform([frames], 0.1, 0.2)
    x = tf.ones([frames, frame.num_data], tf.complex64)
    return lambda: run(x, no=no).numpy()


def main() -> None:
    for make, sizes in [
        (decoding, [(512, 1296), (5120, 1296), (512, 12_960), (1, 1296)]),
        (demapping, [(65_536, 8), (655_360, 8), (65_536, 12), (1, 8)]),
        (estimation, [(512, 48), (5120, 48), (512, 480), (1, 48)]),
    ]:
        sides = [functools.partial(make, *size) for size in sizes]
        timings = time_in_turns(sides, rounds=5)
        base = statistics.median(timings[sides[0]].seconds)
        for size, side in zip(sizes, sides, strict=True):
            seconds = statistics.median(timings[side].seconds)
            print(
                f"{make.__name__}{size}: {1e3 * seconds:.2f} ms ({seconds / base:.2f} x), first "
                f"result after {timings[side].first:.2f} s, {peak_memory(side) / 1e6:.0f} MB"
            )


if __name__ == "__main__":
    main()
