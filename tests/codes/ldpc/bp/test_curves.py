"""Published error-rate curves, simulated again with the matrices that they were made with."""

import csv
import functools

import numpy as np
import pytest
import scipy.sparse

import e2ecomms as e2e

CURVES = [
    "wimax_576_288_flooding_spa_i100",
    "wimax_576_288_flooding_minsum_i100",
    "wimax_576_288_layered_spa_i100",
    "wimax_576_288_layered_nms_i100",
    "wimax_576_432a_flooding_spa_i50",
    "wimax_576_480_layered_spa_i40",
    "wifi_648_540_layered_spa_i5",
    "wifi_648_540_layered_spa_i20",
    "wifi_648_540_layered_minsum_i10",
    "ccsds_128_64_layered_spa_i50",
    "mackay_8000_4000_flooding_spa_i20",
    "mackay_8000_4000_layered_spa_i20",
    "ethernet_2048_1723_flooding_nms_i30",
]
POINTS = 4
MOST_BITS = 12_000_000  # Per point.


def read_table(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


@functools.cache
def read_code(path):
    lines = [[int(word) for word in line.split()] for line in path.read_text().splitlines()]
    n, m = lines[0]
    ones = [(row - 1, column) for column in range(n) for row in lines[4 + column] if row]
    return e2e.LDPCCode(scipy.sparse.csr_array(([1] * len(ones), np.transpose(ones)), (m, n)))


def decoder_of(curve, code):
    return e2e.BPDecoder(
        code,
        int(curve["iterations"]),
        "sum-product" if curve["decoder"] == "sum-product" else "min-sum",
        curve["schedule"],
        early_stop="no early stop" not in curve["notes"],
        scale=float(curve["scaling"].split()[1]) if "factor" in curve["scaling"] else 1,
    )


def bit_errors(decoder, ebno_db, frames, rng):
    """The errors in each frame, for random messages in BPSK over AWGN."""
    code = decoder.code
    bits = rng.integers(0, 2, (128, code.k))
    signs = 2 * e2e.LDPCEncoder(code)(bits).numpy() - 1
    variance = code.n / (2 * code.k * 10 ** (ebno_db / 10))
    noise = rng.standard_normal((-(-frames // 128), *signs.shape), np.float32)
    llr = 2 / variance * (signs + variance**0.5 * noise)
    return np.sum((decoder(llr).numpy() > 0) != bits, axis=-1).ravel()


def deviations(point, errors):
    """How many standard errors our counts per frame lie above the published ones: BER, then FER."""
    frames = int(point["frames"])
    spread = np.sqrt(1 / frames + 1 / len(errors))
    # The variance is that of whole frames, since bit errors come in bursts.
    found = [(errors.mean() - int(point["bit_errors"]) / frames) / (errors.std() * spread)]
    if point["frame_errors"]:
        ours, theirs = np.count_nonzero(errors), int(point["frame_errors"])
        pooled = (ours + theirs) / (frames + len(errors))
        difference = ours / len(errors) - theirs / frames
        found.append(difference / (np.sqrt(pooled * (1 - pooled)) * spread))
    return found


def test_every_curve_with_a_matrix_is_listed(reference):
    index = read_table(reference / "curves" / "index.csv")
    assert {curve["file"] for curve in index if curve["matrix"]} == {f"{c}.csv" for c in CURVES}


@pytest.mark.parametrize("name", CURVES)
def test_published_curve_is_reproduced(reference, name):
    folder = reference / "curves"
    (curve,) = (c for c in read_table(folder / "index.csv") if c["file"] == f"{name}.csv")
    code = read_code(folder / curve["matrix"])
    assert (code.n, code.k) == (int(curve["n"]), int(curve["k"]))
    decoder, rng = decoder_of(curve, code), np.random.default_rng(1)

    # Points spread over the waterfall, as far down as we can afford the source's number of frames.
    points = [
        point
        for point in read_table(folder / curve["file"])
        if float(point["fer"] or 0) < 0.95 and int(point["frames"]) * code.n <= MOST_BITS
    ]
    assert len(points) >= POINTS
    found = []
    for i in np.linspace(0, len(points) - 1, POINTS).round().astype(int):
        errors = bit_errors(decoder, float(points[i]["ebno_db"]), int(points[i]["frames"]), rng)
        found.append(deviations(points[i], errors))

    assert np.abs(found).max() < 4, found
    # A shift of the whole curve shows in the sum. One source reused its noise at every point.
    independent = 1 if "same noise reused" in curve["notes"] else POINTS
    assert np.abs(np.mean(found, axis=0)).max() < 3.5 / np.sqrt(independent), found
