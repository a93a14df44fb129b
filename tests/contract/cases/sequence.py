"""The sequence modems and their parts."""

import e2ecomms as e2e
from tests.contract.case import Case, bits, symbols


def pulse(**kw):
    return e2e.RRCFilter(0.35, 2, 3, **kw)


def network(name, *sizes):
    return Case(name, lambda **kw: getattr(e2e, name)(3, *sizes, units=[4], **kw), symbols(3))


def decoder(**kw):
    return e2e.SequenceDecoder(1, 1, samples_per_symbol=2, num_taps=3, context=2, width=4, **kw)


def matched(**kw):
    return e2e.MatchedDecoder(e2e.SequenceTransmitter(1, 1, units=(), **kw), pulse(**kw), **kw)


def paper(**kw):
    channel = e2e.AWGN(seed=1, **kw)
    return e2e.SequenceAutoencoder(
        1, 1, num_messages=4, pulse=pulse(**kw), context=2, width=4, channel=channel, **kw
    )


def coherent(**kw):
    return e2e.CoherentAutoencoder(1, 1, num_messages=4, pulse=pulse(**kw), seed=1, **kw)


CASES = [
    Case(
        "SequenceTransmitter",
        lambda **kw: e2e.SequenceTransmitter(2, 2, units=[4, 4], **kw),
        bits(4),
        differentiable=False,
    ),
    network("PhaseEstimator"),
    network("FeatureExtractor", 2),
    network("SequenceReceiver", 2),
    network("OffsetEstimator", 4),
    Case("SequenceDecoder", decoder, symbols(6)),
    Case("MatchedDecoder", matched, symbols(6), takes_no=True),
    # The offset estimator learns from a loss of its own, and not through the LLRs.
    Case("SequenceAutoencoder", paper, bits(4), random=True, differentiable=False, trains=False),
    Case("CoherentAutoencoder", coherent, bits(4), random=True, differentiable=False),
]
