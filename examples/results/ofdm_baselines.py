"""Classical receivers on a 14 x 48 grid through TDL-C: the Eb/N0 that each needs for BLER 0.1.

Curves that are already in the output folder are not measured again.
"""

import argparse
import itertools

import common
import numpy as np

import e2ecomms as e2e

from . import pages

NUM_BITS, ITERATIONS, TARGET = 1152, 20, {"bler": 0.1}
MAX_DOPPLER = 35 * 3.5e9 / 299_792_458
# With the decoder in the loop, its iterations are shared out among this many estimates.
ROUNDS = 5
EFFECTIVE_EBNO_DB = 4.5  # With it, `predicted_ebno` is within about 0.2 dB of the simulations.
FRAMES = {"data-aided": 6000, "data-aided-loop": 4000}  # At each point, for the costly receivers.

_EIGHT = {"pilot_symbols": [2, 11], "pilot_step": 12, "pilot_offset": 3, "staggered": True}
PATTERNS: dict[str, dict] = {
    "none": {},
    "block": {"pilot_symbols": [2, 11]},
    "comb": {"pilot_symbols": [2, 11], "pilot_step": 4},
    "staggered": {"pilot_symbols": [1, 5, 8, 12], "pilot_step": 4, "staggered": True},
    # The best for LMMSE by `--search`: with pilots of unit energy, and of any.
    "searched": {"pilot_symbols": [0, 4, 9, 13], "pilot_step": 5, "staggered": True},
    "boosted": {"pilot_symbols": [0, 13], "pilot_step": 9, "pilot_offset": 1, "pilot_energy": 4},
    # The best for the data-aided estimator, without and with the decoder, by simulation on another
    # seed. From 8 to 24 pilots, all that were tried lie within 0.1 dB.
    "sparse": {**_EIGHT, "pilot_energy": 3},
    "sparsest": {**_EIGHT, "pilot_energy": 2},
}
COMB = "every 4th subcarrier of symbols 2 and 11"
LOOP = "data-aided estimator with the decoder in the loop"
# By receiver and pattern: each curve's label.
LABELS = {
    ("ls", "block"): "least squares, linear; pilots fill symbols 2 and 11",
    ("lmmse", "block"): "LMMSE; pilots fill symbols 2 and 11",
    ("lmmse", "comb"): f"LMMSE; {COMB}",
    ("lmmse", "staggered"): "LMMSE; every 4th subcarrier of symbols 1, 5, 8 and 12, staggered",
    ("lmmse", "searched"): "LMMSE; its best pattern at unit energy, 40 pilots",
    ("lmmse", "boosted"): "LMMSE; its best pattern, 12 pilots of energy 4",
    ("data-aided", "comb"): f"data-aided estimator; {COMB}",
    ("data-aided", "sparse"): "data-aided estimator; its best pattern, 8 pilots of energy 3",
    ("data-aided-loop", "comb"): f"{LOOP}; {COMB}",
    ("data-aided-loop", "sparsest"): f"{LOOP}; its best pattern, 8 pilots of energy 2",
    ("perfect", "none"): "perfect CSI and no pilots",
    ("perfect-loop", "none"): "perfect CSI and no pilots, with the decoder in the loop",
}
# The same by the name of each curve's file.
ROWS = {f"ofdm-{receiver}-{pattern}": label for (receiver, pattern), label in LABELS.items()}


def grid(**pilots: object) -> e2e.OFDMFrame:
    return e2e.OFDMFrame.grid(14, 48, subcarrier_spacing=30e3, **pilots)


def fading(frame: e2e.OFDMFrame, returns_state: bool = False) -> e2e.TDL:
    settings = {"frame": frame, "domain": "frequency", "returns_state": returns_state}
    return e2e.TDL(
        "C", delay_spread=300e-9, max_doppler=(0, MAX_DOPPLER), normalize=True, **settings
    )


def make_link(receiver: str, pattern: str) -> e2e.Link:
    """The link of a key of `LABELS`."""
    frame, points = grid(**PATTERNS[pattern]), e2e.Constellation.qam(4)
    # `bits_per_symbol` adds the standard's bit interleaver, which is worth 0.2 to 0.3 dB here.
    code = e2e.LDPCCode.nr(NUM_BITS, 4 * frame.num_data, bits_per_symbol=4)
    kind = receiver.removesuffix("-loop")
    channel = fading(frame, returns_state=kind == "perfect")
    covariance = e2e.ChannelCovariance.of(channel)
    estimator = {
        "ls": lambda: e2e.LSEstimator(frame),
        "lmmse": lambda: e2e.LMMSEEstimator(frame, covariance),
        "data-aided": lambda: e2e.DataAidedEstimator(
            frame, covariance, points, 8 if kind == receiver else 5
        ),
        "perfect": lambda: e2e.PilotRemover(frame),
    }[kind]()
    steps = [estimator, e2e.LMMSEEqualizer(), e2e.Demapper(points)]
    decoder = e2e.BPDecoder(code, ITERATIONS)
    return e2e.Link(
        [e2e.LDPCEncoder(code), e2e.Mapper(points), e2e.PilotInserter(frame)],
        [channel, e2e.AWGN()],
        [*steps, decoder]
        if kind == receiver
        else e2e.IDDReceiver(steps, decoder, ROUNDS, ITERATIONS // ROUNDS),
        num_bits=NUM_BITS,
    )


def predicted_ebno(frame: e2e.OFDMFrame, covariance: e2e.ChannelCovariance) -> float:
    """What LMMSE needs by its error variance alone, to rank patterns with no simulation.

    The effective SNR, (1 - error) / (no + error), has to reach a fixed value, raised for the
    pilots' higher code rate as Shannon's formula says.
    """
    rate, full_rate = NUM_BITS / frame.num_data, NUM_BITS / frame.num_elements
    needed = 10 ** (EFFECTIVE_EBNO_DB / 10) * full_rate * (2**rate - 1) / (2**full_rate - 1)
    no = np.geomspace(0.05, 0.25, 30)
    silence = np.zeros((len(no), frame.num_elements))
    error = np.mean(e2e.LMMSEEstimator(frame, covariance).estimate(silence, no)[1], 1)
    energy = frame.num_data + np.sum(np.abs(frame.known_symbols) ** 2)
    return 10 * np.log10(energy / NUM_BITS / np.interp(-needed, (error - 1) / (no + error), no))


def search() -> None:
    """Print the best combs for LMMSE at each pilot energy."""
    covariance = e2e.ChannelCovariance.of(fading(grid()))
    symbols = [0, 13], [1, 12], [2, 11], [0, 7, 13], [1, 5, 8, 12], [0, 4, 9, 13]
    names = "pilot_symbols", "pilot_step", "pilot_offset", "staggered"
    combs = itertools.product(symbols, (2, 3, 4, 5, 6, 8, 9, 12), (0, 1), (False, True))
    candidates = [dict(zip(names, comb, strict=True)) for comb in combs]
    for energy in (1, 2, 3, 4, 6):
        found = [predicted_ebno(grid(pilot_energy=energy, **c), covariance) for c in candidates]
        print(f"energy {energy}: {min(found):.2f} dB with {candidates[np.argmin(found)]}")


def curve(args: argparse.Namespace, receiver: str, pattern: str) -> e2e.ErrorRates:
    def measure() -> e2e.ErrorRates:
        link = make_link(receiver, pattern)
        points, frames = [5.0], 2
        if not args.quick:
            # A table reads its interval from the two points around the target.
            near = e2e.find_ebno(link, **TARGET, precision_db=0.15, start_db=5, seed=args.seed)
            points = [round(near.ebno_db + step, 2) for step in (-0.2, 0.2)]
            frames = FRAMES.get(receiver, 12_000)
        limits = {"min_block_errors": None, "max_blocks": frames}
        label = LABELS[receiver, pattern]
        return e2e.simulate(link, points, seed=args.seed + 1000, label=label, **limits)

    return common.stored(args, f"ofdm-{receiver}-{pattern}", measure)


def main(argv: list[str] | None = None) -> None:
    parser = pages.options(__doc__)
    parser.add_argument("--search", action="store_true", help="only rank pilot patterns for LMMSE")
    args = parser.parse_args(argv)
    if args.search:
        search()
        return
    for key in list(LABELS)[:1] if args.quick else LABELS:
        print(f"{LABELS[key]}: {common.threshold(curve(args, *key), **TARGET)}", flush=True)


if __name__ == "__main__":
    main()
