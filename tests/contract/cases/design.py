import e2ecomms as e2e
from tests.contract.case import Case, bits

CASES = [
    Case(
        "GaussianPrior",
        lambda **k: e2e.GaussianPrior((0.2, 0.8), seed=1, **k),
        bits(6),
        random=True,
        differentiable=False,
    ),
]
