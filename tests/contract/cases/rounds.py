"""BP-CNN with settings for each round."""

import e2ecomms as e2e
from tests.contract.case import Case, reals

CODE = e2e.LDPCCode([[1, 1, 0, 1, 1, 0, 0], [1, 0, 1, 1, 0, 1, 0], [0, 1, 1, 1, 0, 0, 1]])


def decoder(**kw):
    network = e2e.CNNDenoiser([3], [1], **kw)
    return e2e.BPCNNDecoder(CODE, network, [1, 2], keep_messages=True, **kw)


# Words this short always pass for white, so the network has no gradient.
CASES = [Case("BPCNNDecoder-kept", decoder, reals(7, scale=0.3), takes_no=True, trains=False)]
