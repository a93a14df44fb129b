"""Rician, TDL and MIMO fading, and MIMO detection."""

import numpy as np

import e2ecomms as e2e
from tests.contract.case import Case, symbols


def antennas(count, n):
    return lambda rng, leading: symbols(n)(rng, (*leading, count))


def mimo_fading(**kw):
    correlation = {"tx_correlation": [[1, 0.5j], [-0.5j, 1]], "rx_correlation": 0.3}
    return e2e.MIMOFading(2, 3, True, coherence=2, **correlation, seed=1, **kw)


def detector(**kw):
    """It needs `h`, and so the channel before it."""
    layer = e2e.MIMODetector(e2e.Constellation.qam(2, trainable=True, **kw), no=0.25, **kw)
    return e2e.Chain([e2e.MIMOFading(2, 2, True, seed=1, **kw), layer], **kw)


def tdl(**kw):
    ranges = {"delay_spread": (1e-7, 3e-7), "max_doppler": (0, 1e3)}
    return e2e.TDL("D", **ranges, sample_rate=1e6, returns_state=True, seed=1, **kw)


def tdl_on_the_grid(**kw):
    frame = e2e.OFDMFrame.grid(3, 2, subcarrier_spacing=1e4)
    grid = {"frame": frame, "domain": "frequency", "normalize": True, "returns_state": True}
    arrays = {"num_tx": 2, "num_rx": 3, "rx_correlation": 0.3}
    return e2e.TDL("C", delay_spread=1e-6, max_doppler=(0, 1e3), **grid, **arrays, seed=1, **kw)


def responses(**kw):
    return e2e.Multipath(symbols(3)(np.random.default_rng(1), (50,)), seed=1, **kw)


def rays(**kw):
    taps = symbols(2)(np.random.default_rng(1), (50, 3, 2))
    return e2e.Multipath(taps, delays=[0.5, 1.25], returns_state=True, seed=1, **kw)


CASES = [
    Case("TDL", tdl, symbols(6), random=True),
    Case("TDL-grid", tdl_on_the_grid, antennas(2, 6), random=True),
    Case("Multipath-rays", rays, antennas(2, 6), random=True),
    Case("Multipath-responses", responses, symbols(6), random=True),
    Case(
        "RicianFading", lambda **kw: e2e.RicianFading(2, 4, seed=1, **kw), symbols(6), random=True
    ),
    Case("SplitAntennas", lambda **kw: e2e.SplitAntennas(2, **kw), symbols(6)),
    Case("MergeAntennas", e2e.MergeAntennas, antennas(2, 3)),
    Case("MIMOFading", mimo_fading, antennas(2, 3), random=True),
    Case("MIMODetector", detector, antennas(2, 3), random=True),
]
