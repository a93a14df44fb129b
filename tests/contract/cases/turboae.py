import e2ecomms as e2e
from tests.contract.case import Case, bits, reals


def encoder(**kwargs):
    return e2e.TurboAEEncoder(4, depth=1, width=3, kernel_size=3, **kwargs)


def decoder(**kwargs):
    return e2e.TurboAEDecoder(4, iterations=1, depth=1, width=2, kernel_size=3, **kwargs)


def gated(**kwargs):
    return decoder(block="gated", shared=True, features=1, **kwargs)


def trellis(**kwargs):
    return e2e.TurboAETrellisDecoder(encoder(**kwargs), iterations=1)


def autoencoder(**kwargs):
    return e2e.TurboAE(encoder=encoder(**kwargs), decoder=decoder(**kwargs), seed=1, **kwargs)


def lesson(**kwargs):
    student = decoder(shared=True, features=1, **kwargs)
    return e2e.TurboAELesson(encoder(**kwargs), student, seed=1, **kwargs)


CASES = [
    Case("TurboAEEncoder", encoder, bits(4), differentiable=False),
    Case("TurboAEDecoder", gated, reals(12), takes_no=True),
    Case("TurboAETrellisDecoder", trellis, reals(12), takes_no=True),
    Case("TurboAE", autoencoder, bits(4), random=True, differentiable=False),
    Case("TurboAELesson", lesson, bits(4), random=True, differentiable=False),
]
