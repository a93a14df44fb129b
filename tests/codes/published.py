"""Simulating a published error-rate curve again."""

import csv

import numpy as np

import e2ecomms as e2e

POINTS = 3
ERRORS = 300  # Block errors to expect at each point.


def bit_errors(encoder, decoder, ebno_db, blocks, rng, rate=None, m=1):
    """The errors in each block, for random messages over AWGN in BPSK or Gray QAM."""
    code = encoder.code
    bits = rng.integers(0, 2, (blocks, code.k), np.int8)
    sent = encoder(bits).numpy()
    no = 1 / (m * (rate or code.rate) * 10 ** (ebno_db / 10))
    if m == 1:
        llr = 4 / no * (2 * sent - 1 + (no / 2) ** 0.5 * rng.standard_normal(sent.shape, "f"))
    else:
        points = e2e.Constellation.qam(m)
        y = e2e.AWGN(seed=int(rng.integers(2**31)))(e2e.Mapper(points)(sent), no)
        llr = e2e.Demapper(points)(y, no)
    return np.sum((decoder(llr).numpy() > 0) != bits, axis=-1)


def deviations(point, errors):
    """How many standard errors our FER and BER lie above the published ones."""
    frames = int(point["frames"])
    spread = np.sqrt(1 / frames + 1 / len(errors))
    pooled = (np.count_nonzero(errors) + int(point["frame_errors"])) / (frames + len(errors))
    fer = np.mean(errors > 0) - int(point["frame_errors"]) / frames
    # The variance is that of whole blocks, since bit errors come in bursts.
    ber = errors.mean() - int(point["bit_errors"]) / frames
    return fer / (np.sqrt(pooled * (1 - pooled)) * spread), ber / (errors.std() * spread)


def assert_reproduces(reference, name, encoder, decoder, *, ber=True, most_bits=6e6, **channel):
    """Compare points spread over the waterfall, as far down as `most_bits` a point allow."""
    with (reference / "curves" / f"{name}.csv").open(newline="") as file:
        points = [
            point
            for point in csv.DictReader(file)
            if ERRORS * encoder.code.n / most_bits <= float(point["fer"]) < 0.95
        ]
    assert len(points) >= 2
    chosen = np.unique(np.linspace(0, len(points) - 1, POINTS).round().astype(int))
    rng, found = np.random.default_rng(1), []
    for point in (points[i] for i in chosen):
        blocks = round(ERRORS / float(point["fer"]))
        errors = bit_errors(encoder, decoder, float(point["ebno_db"]), blocks, rng, **channel)
        found.append(deviations(point, errors)[: 1 + ber])
    assert np.abs(found).max() < 4, found
    # A shift of the whole curve shows in the mean.
    assert np.abs(np.mean(found, axis=0)).max() < 3.5 / np.sqrt(len(found)), found
