import e2ecomms as e2e
from tests.contract.case import Case, reals

H7 = [[1, 1, 0, 1, 1, 0, 0], [1, 0, 1, 1, 0, 1, 0], [0, 1, 1, 1, 0, 0, 1]]


def decoder(**settings):
    return lambda **kwargs: e2e.BPDecoder(e2e.LDPCCode(H7), **settings, **kwargs)


CASES = [
    Case("BPDecoder", decoder(iterations=3), reals(7, scale=2.0)),
    Case(
        "BPDecoder-weighted",
        decoder(
            iterations=2,
            rule="min-sum",
            schedule="layered",
            early_stop=False,
            returns="codeword",
            scale=0.8,
            offset=0.1,
            weighted=True,
        ),
        reals(7, scale=2.0),
    ),
    Case(
        "BPDecoder-fixed",
        decoder(iterations=1, rule="min-sum", scale=0.75, message_bits=6, llr_step=0.25),
        reals(7, scale=2.0),
    ),
]
