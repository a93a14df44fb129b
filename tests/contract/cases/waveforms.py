"""Pulses and impairments."""

import e2ecomms as e2e
from tests.contract.case import Case, symbols


def fixed(name, *args, **settings):
    return Case(name, lambda **kw: getattr(e2e, name)(*args, **settings, **kw), symbols(6))


def drawn(name, *args, **settings):
    def make(**kw):
        return getattr(e2e, name)(*args, **settings, seed=1, **kw)

    return Case(name, make, symbols(6), random=True)


CASES = [
    fixed("Upsample", 2),
    fixed("Downsample", 2, 1, 2),
    fixed("RRCFilter", 0.35, 2, 5, trainable=True),
    fixed("AveragePowerConstraint", 2.0),
    fixed("PeakPowerConstraint", 0.8),
    drawn("PhaseOffset"),
    drawn("CFO", (-0.01, 0.01), std=0.02, drift=0.01, limit=0.05),
    drawn("TimingOffset", (-1.0, 1.0)),
    drawn("SFO", (-5e4, 5e4)),
    drawn("PhaseNoise", (0.1, 0.2)),
    drawn("IQImbalance", (-1.0, 1.0), 0.1),
    drawn("PowerAmplifier", "rapp", (1.0, 2.0)),
    fixed("Quantizer", 3, 1.5),
    drawn("RayleighFading", 4),
    drawn("Multipath", powers=[2, 0, 1], returns_state=True),
    Case(
        "GNURadioChannel",
        lambda **kw: e2e.GNURadioChannel.doerner(cfo_hz=(-2e4, 2e4), sfo_ppm=20, seed=1, **kw),
        symbols(6),
        takes_no=True,
        random=True,
        differentiable=False,
    ),
]
