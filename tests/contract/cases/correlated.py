import numpy as np

import e2ecomms as e2e
from tests.contract.case import Case, bits, reals, symbols

CODE = e2e.LDPCCode([[1, 1, 0, 1, 1, 0, 0], [1, 0, 1, 1, 0, 1, 0], [0, 1, 1, 1, 0, 0, 1]])


def noise(kind, *args, inputs=symbols(5)):  # noqa: B008 (it holds no state)
    return Case(kind.__name__, lambda **k: kind(*args, seed=1, **k), inputs, True, random=True)


def denoiser(**kwargs):
    return e2e.CNNDenoiser((3, 2), (4, 1), **kwargs)


def decoder(**kwargs):
    return e2e.BPCNNDecoder(CODE, denoiser(**kwargs), iterations=1, **kwargs)


def demapper(**kwargs):
    layer = e2e.ConvDemapper(2, 1, 2, **kwargs)
    layer.readout.assign(np.full(layer.readout.shape, 0.05))  # At 0 it would hide the other layers.
    return layer


def equalizer(**kwargs):
    return e2e.TurboEqualizer(CODE, 0.5, 2, **kwargs)


def hard_link(**kwargs):
    return e2e.BPCNN(decoder(**kwargs), e2e.AWGN(seed=1, **kwargs), ebno_db=-6, **kwargs)


def soft_link(**kwargs):
    channel = e2e.AWGN(seed=1, **kwargs)
    return e2e.SoftBPCNN(CODE, channel, demapper(**kwargs), 2, 1, ebno_db=-6, seed=2, **kwargs)


CASES = [
    noise(e2e.CorrelatedNoise, 0.8),
    noise(e2e.PinkNoise, inputs=reals(5)),
    noise(e2e.ColoredNoise, [[2, 1j], [-1j, 1]], inputs=symbols(2)),
    noise(e2e.StudentTNoise, 3),
    noise(e2e.MarkovNoise),
    Case("CNNDenoiser", denoiser, reals(6)),
    Case("BPCNNDecoder", decoder, reals(7, scale=0.3), takes_no=True),
    Case("ConvDemapper", demapper, reals(6), takes_no=True),
    Case("WhiteningDemapper", lambda **k: e2e.WhiteningDemapper(0.5, **k), reals(6), True),
    # These have gradients too. They are slow to compile, and the cases of their parts cover them.
    Case("TurboEqualizer", equalizer, reals(7, scale=0.3), takes_no=True, differentiable=False),
    Case("BPCNN", hard_link, bits(4), random=True, differentiable=False, trains=False),
    Case("SoftBPCNN", soft_link, bits(4), random=True, differentiable=False, trains=False),
]
