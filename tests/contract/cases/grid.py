"""Resource grids with a pilot mask, and their estimators."""

import e2ecomms as e2e
from tests.contract.case import Case, symbols

FRAME = e2e.OFDMFrame.grid(
    3, 4, pilot_symbols=[0, 2], pilot_step=2, staggered=True, subcarrier_spacing=30e3
)

COVARIANCE = e2e.ChannelCovariance.uniform(FRAME, delays=(0, 1e-6), max_doppler=500)


def inserter(**kw):
    return e2e.PilotInserter(FRAME, trainable_pilots=True, **kw)


def to_image(**kw):
    return e2e.GridToImage(FRAME, shows_pilots=True, shows_no=True, pilots=inserter(**kw), **kw)


def lmmse(**kw):
    return e2e.LMMSEEstimator(FRAME, COVARIANCE, **kw)


def data_aided(**kw):
    points = e2e.Constellation.qam(2, trainable=True, **kw)
    return e2e.DataAidedEstimator(FRAME, COVARIANCE, points, 1, pilots=inserter(**kw), **kw)


def image(rng, leading):
    return rng.normal(size=(*leading, 3, 4, 2))


CASES = [
    Case("PilotInserter-trained", inserter, symbols(8)),
    Case("PilotRemover", lambda **kw: e2e.PilotRemover(FRAME, **kw), symbols(12)),
    Case("GridToImage", to_image, symbols(12), takes_no=True),
    Case("ImageToData", lambda **kw: e2e.ImageToData(FRAME, **kw), image),
    Case("LSEstimator", lambda **kw: e2e.LSEstimator(FRAME, **kw), symbols(12), takes_no=True),
    Case("LMMSEEstimator", lmmse, symbols(12), takes_no=True),
    # Its weights act on the side values, and not on the data.
    Case("DataAidedEstimator", data_aided, symbols(12), takes_no=True, trains=False),
]
