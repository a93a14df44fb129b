import e2ecomms as e2e
from tests.contract.case import Case, bits


def _encoder(**kwargs):
    # No order of these checks makes them triangular, and the last is the sum of the first two.
    H = [[1, 0, 1, 1, 1, 0], [0, 1, 1, 1, 0, 1], [1, 1, 0, 1, 1, 1], [1, 1, 0, 0, 1, 1]]
    code = e2e.LDPCCode(H, transmitted=[5, 1, 2, 3, 4, 1, 2])
    return e2e.LDPCEncoder(code, **kwargs)


CASES = [Case("LDPCEncoder", _encoder, bits(3), differentiable=False)]
