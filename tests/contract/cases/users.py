"""Links with several users."""

import e2ecomms as e2e
from tests.contract.case import Case, bits, reals, symbols


def two_signals(n):
    return lambda rng, leading: symbols(n)(rng, (*leading, 2))


def transmitters(**kw):
    mappers = [e2e.Mapper(e2e.Constellation.psk(m, trainable=True, **kw)) for m in (1, 2)]
    return e2e.Transmitters(mappers, [2, 4], **kw)


def receivers(**kw):
    shuffle = e2e.Interleaver.random(4, seed=1, **kw)
    return e2e.Receivers([e2e.ComplexToReal(**kw), [e2e.ComplexToReal(**kw), shuffle]], **kw)


def per_user(**kw):
    return e2e.PerUser([e2e.Interleaver.random(3, seed=1, **kw), []], **kw)


def multiple_access(**kw):
    return e2e.MultipleAccessChannel([1, 0.5], (0, 6), seed=1, **kw)


def joint_demapper(**kw):
    """It needs `h`, and so the channel before it."""
    points = [e2e.Constellation.psk(m, trainable=True, **kw) for m in (1, 2)]
    channel = e2e.MultipleAccessChannel([1, 0.5], [0, 1], returns_state=True, **kw)
    return e2e.Chain([channel, e2e.JointDemapper(points, no=0.25, **kw)], **kw)


def cancellation(**kw):
    demapper = e2e.Demapper(e2e.Constellation.psk(2, **kw), no=0.25)
    return e2e.SuccessiveCancellation(demapper, [[], []], [[], []], m=[1, 1], order=[1, 0], **kw)


def broadcast(**kw):
    return e2e.BroadcastChannel([10, 0], no=0.25, seed=1, **kw)


CASES = [
    Case("Transmitters", transmitters, bits(6), differentiable=False),
    Case("Receivers", receivers, two_signals(2)),
    Case("PerUser", per_user, two_signals(3)),
    Case("MultipleAccessChannel", multiple_access, two_signals(3), random=True),
    Case("BroadcastChannel", broadcast, symbols(4), random=True),
    Case("Multiplexer", lambda **kw: e2e.Multiplexer([1, 2], **kw), reals(6)),
    Case("Demultiplexer", lambda **kw: e2e.Demultiplexer([1, 2], 1, **kw), reals(6)),
    Case("JointDemapper", joint_demapper, two_signals(3)),
    Case("SuccessiveCancellation", cancellation, symbols(3)),
]
