import e2ecomms as e2e
from tests.contract.case import Case, bits, symbols

H = [[1, 1, 0, 1, 1, 0, 0, 0], [1, 0, 1, 1, 0, 1, 0, 1], [0, 1, 1, 1, 0, 0, 1, 1]]


def receiver(**kwargs):
    return e2e.IDDReceiver(
        e2e.Demapper(e2e.Constellation.psk(2, trainable=True, **kwargs)),
        e2e.BPDecoder(e2e.LDPCCode(H), weighted=True, **kwargs),
        iterations=2,
        interleaver=e2e.Interleaver.random(8, seed=1, **kwargs),
        **kwargs,
    )


def autoencoder(**kwargs):
    return e2e.IDDAutoencoder(
        e2e.LDPCCode(H), 2, iterations=1, conditioned=False, demapper="app", seed=1, **kwargs
    )


CASES = [
    Case("IDDReceiver", receiver, symbols(4), takes_no=True),
    Case("IDDAutoencoder", autoencoder, bits(5), random=True, differentiable=False),
]
