"""Ordered-statistics decoding of a short code."""

import numpy as np

import e2ecomms as e2e

from ..job import Job, Run
from .classical import Work

OSD = Work(lambda: e2e.LinearEncoder(e2e.LinearCode.bch(128, 64)), batch=256, ebno_db=2.0)


def _ours() -> Run:
    return OSD.timed(e2e.OSDecoder(OSD.code, order=2))


def _sionna() -> Run:
    from sionna.phy.fec.linear import OSDecoder

    decoder = OSDecoder(np.float32(OSD.code.G), t=2)
    return OSD.timed(lambda llr: decoder(llr)[:, : OSD.code.k], xla=True)


JOBS = [
    Job(
        "osd",
        f"extended BCH (128, 64), batch {OSD.batch}, ordered statistics of order 2, at 2 dB",
        ours=_ours,
        peer=_sionna,
        target=20,
        check=OSD.check,
        memory=True,
    )
]
