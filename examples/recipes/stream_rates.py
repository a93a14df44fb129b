"""Sending streams of a sequence modem through GNU Radio, and counting the wrong messages."""

import argparse
from collections.abc import Callable, Sequence

import numpy as np

import e2ecomms as e2e

# In messages. The decoder may use the lead-in to lock. Neither it nor the tail is counted.
STREAM, QUICK_STREAM, LEAD_IN, TAIL = 100_000, 1000, 500, 8
# The initial carrier and sample-clock offsets, by the suffix of their curves.
STARTS = {"": {}, "-offset": {"cfo_hz": 20e3, "sfo_ppm": 20}}
Distortion = Callable[[np.ndarray], np.ndarray]


def record(
    model: e2e.Link,
    messages: int,
    ebno_db: float,
    seed: int,
    distort: Distortion | None = None,
    **start: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Random bits, and their samples behind Table III, at an unknown delay, gain and phase."""
    rng = np.random.default_rng(seed)
    bits = rng.integers(0, 2, 8 * (LEAD_IN + messages + TAIL), np.uint8)
    encoder = e2e.StreamEncoder(model)
    x = np.concatenate([encoder.push(bits), encoder.flush()])
    x = np.pad(x if distort is None else distort(x), (rng.integers(4000), 200))
    y = e2e.GNURadioChannel.doerner(**start).transmit(x, model.no(ebno_db), seed=seed)
    return bits, y * np.complex64(10 ** rng.uniform(-2, 1) * np.exp(2j * np.pi * rng.random()))


def decode(
    model: e2e.Link, bits: np.ndarray, y: np.ndarray, correct_cfo: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """The counted messages `[messages, 8]`, as sent and as decided. A lost one is half wrong."""
    decoder = e2e.StreamDecoder(model, correct_cfo=correct_cfo)
    received = np.concatenate([decoder.push(y), decoder.flush()])
    places, sent = decoder.align(bits, received), bits.reshape(-1, 8)
    decided = sent ^ np.uint8([0, 1] * 4)
    decided[places[places >= 0]] = received.reshape(-1, 8)[places >= 0]
    return sent[LEAD_IN:-TAIL], decided[LEAD_IN:-TAIL]


def count(
    args: argparse.Namespace, stream: Callable, points: Sequence[float], streams: int, label: str
) -> e2e.ErrorRates:
    """Every point gets as many streams, so that one unlucky stream cannot end it early."""
    messages = QUICK_STREAM if args.quick else STREAM
    return e2e.simulate(
        stream,
        points[:1] if args.quick else points,
        min_block_errors=None,
        max_blocks=messages * (1 if args.quick else streams),
        batch_size=messages,
        seed=args.seed + 1000,  # Not that of a training, a tuning or a recording.
        label=label,
    )


def measure(
    args: argparse.Namespace,
    model: e2e.Link,
    points: Sequence[float],
    streams: int,
    label: str,
    distort: Distortion | None = None,
    correct_cfo: bool = True,
    **start: float,
) -> e2e.ErrorRates:
    """The error rates of a sequence modem."""

    def stream(batch_size, ebno_db, seed):
        bits, y = record(model, batch_size, ebno_db, seed, distort, **start)
        return decode(model, bits, y, correct_cfo)

    return count(args, stream, points, streams, label)
