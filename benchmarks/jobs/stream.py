"""Half a second of signal at 2 Msample/s, through Table III of Dörner et al., from samples to bits.

The peer is GNU Radio's DQPSK receiver and not Sionna, which has no synchronisation.
"""

import statistics
import time

import numpy as np
import scipy.signal

import e2ecomms as e2e

from ..job import Disagreement, Job, Run

MESSAGES, CHUNK, EBNO_DB = 62_500, 8192, 9.0
TUNED = {"frequency_bandwidth": 0.005, "phase_bandwidth": 0.02, "timing_bandwidth": 0.01}
_BITS = np.random.default_rng(1).integers(0, 2, 8 * MESSAGES)

# What came out, and the seconds that each run so far has spent on decoding alone.
Result = tuple[np.ndarray, list[float]]


def _received(x: np.ndarray, no: float) -> np.ndarray:
    return e2e.GNURadioChannel.doerner(cfo_hz=20e3, sfo_ppm=20).transmit(x, no, seed=1)


def _ours() -> Run:
    model, seconds = e2e.pretrained("sequence-fast"), []
    y = _received(e2e.StreamEncoder(model).push(_BITS), model.no(EBNO_DB))
    decoder = e2e.StreamDecoder(model)

    def run() -> Result:
        start = time.perf_counter()
        parts = [decoder.push(y[first : first + CHUNK]) for first in range(0, len(y), CHUNK)]
        bits = np.concatenate([*parts, decoder.flush()])  # So the next run has to lock again.
        seconds.append(time.perf_counter() - start)
        return bits, seconds

    return run


def _gnu_radio() -> Run:
    modem, seconds = e2e.GNURadioDQPSK(**TUNED), []
    y = _received(modem.modulate(_BITS), e2e.ebno_to_no(EBNO_DB, 2))

    def run() -> Result:
        bits = modem.demodulate(y)
        seconds.append(modem.seconds)  # Without passing the samples to its process.
        return bits, seconds

    return run


def _summary(bits: np.ndarray, seconds: list[float]) -> str:
    late = bits[len(bits) // 2 : -1000]
    agreeing = scipy.signal.correlate(2.0 * _BITS - 1, 2.0 * late - 1, "valid").max()
    ber = (1 - agreeing / len(late)) / 2
    if len(bits) < 0.95 * len(_BITS) or ber > 0.03:
        raise Disagreement(f"{len(bits)} of {len(_BITS)} bits came, with BER {ber:.1e}")
    return f"{16 * MESSAGES / statistics.median(seconds) / 1e6:.2f} Msample/s at BER {ber:.1e}"


def both_decode(ours: Result, theirs: Result) -> str:
    """They are different modems, so each is only held to what was sent."""
    return f"{_summary(*ours)}, against {_summary(*theirs)} in GNU Radio's flowgraph alone"


JOBS = [
    Job(
        "stream",
        "`StreamDecoder` with `sequence-fast` on a million samples, locking included",
        ours=_ours,
        peer=_gnu_radio,
        target=1,
        check=both_decode,
        against="GNU Radio's DQPSK receiver",
    )
]
