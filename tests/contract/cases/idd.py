import e2ecomms as e2e
from tests.contract.case import Case, symbols

H = [[1, 1, 0, 1, 1, 0, 0, 0], [1, 0, 1, 1, 0, 1, 0, 1], [0, 1, 1, 1, 0, 0, 1, 1]]


def receiver(**kwargs):
    return e2e.IDDReceiver(
        e2e.Demapper(e2e.Constellation.psk(2, trainable=True, **kwargs)),
        e2e.BPDecoder(e2e.LDPCCode(H), weighted=True, **kwargs),
        iterations=3,
        interleaver=e2e.Interleaver.random(8, seed=1, **kwargs),
        **kwargs,
    )


CASES = [Case("IDDReceiver", receiver, symbols(4), takes_no=True)]
