import numpy as np

import e2ecomms as e2e
from tests.contract.case import Case, bits, reals

RING = e2e.ConvCode((0o7, 0o5), 4, termination="tail-biting")
PUNCTURED = e2e.ConvCode((0o7, 0o5), 4, puncture=[[1, 1], [1, 0]])
TURBO = e2e.TurboCode(e2e.ConvCode((0o3, 0o2), 4, feedback=0o3), [2, 0, 3, 1])
POLAR = e2e.PolarCode(4, [0], crc=0b11)
OUTPUTS = np.random.default_rng(0).normal(size=(2, 2, 2))


def layer(kind, *args, **settings):
    return lambda **kwargs: kind(*args, **settings, **kwargs)


CASES = [
    Case("ConvEncoder", layer(e2e.ConvEncoder, RING), bits(4), differentiable=False),
    Case("ViterbiDecoder", layer(e2e.ViterbiDecoder, RING), reals(8), differentiable=False),
    Case("BCJRDecoder", layer(e2e.BCJRDecoder, PUNCTURED), reals(PUNCTURED.n)),
    Case(
        "TrellisDecoder",
        layer(e2e.TrellisDecoder, [[0, 1], [0, 1]], OUTPUTS, termination="tail-biting"),
        reals(6),
        takes_no=True,
    ),
    Case("TurboEncoder", layer(e2e.TurboEncoder, TURBO), bits(4), differentiable=False),
    Case("TurboDecoder", layer(e2e.TurboDecoder, TURBO, 2), reals(TURBO.n)),
    Case("CRCEncoder", layer(e2e.CRCEncoder, "CRC6"), bits(5), differentiable=False),
    Case("CRCDecoder", layer(e2e.CRCDecoder, "CRC6"), reals(9)),
    Case("PolarEncoder", layer(e2e.PolarEncoder, POLAR), bits(2), differentiable=False),
    Case("PolarDecoder", layer(e2e.PolarDecoder, POLAR, 2), reals(4), differentiable=False),
]
