import e2ecomms as e2e
from tests.contract.case import Case, bits, reals


def sphere(**kwargs):
    return e2e.SphereShaper(4, 5, 2, **kwargs)


def amplitudes(rng, leading):
    return 1.0 + 2 * (rng.random((*leading, 5)) < 0.3)


def learner(**kwargs):
    points = e2e.Constellation.pam(2, probabilities=[3, 1, 3, 1], learns="both", **kwargs)
    return e2e.ShapingAutoencoder(points, rate=1, ebno_db=3, code_rate=0.6, seed=1)


CASES = [
    Case("SphereShaper", sphere, bits(4), differentiable=False),
    Case(
        "ConstantCompositionMatcher",
        lambda **k: e2e.ConstantCompositionMatcher([3, 2], **k),
        bits(3),
        differentiable=False,
    ),
    Case("Dematcher", lambda **k: e2e.Dematcher(sphere(**k)), amplitudes, differentiable=False),
    Case("PASEncoder", lambda **k: e2e.PASEncoder(sphere(**k), 2), bits(6), differentiable=False),
    Case("PASDecoder", lambda **k: e2e.PASDecoder(e2e.PASEncoder(sphere(**k), 2)), reals(7, -0.5)),
    Case("ShapingAutoencoder", learner, bits(2), random=True, differentiable=False),
]
