import numpy as np

import e2ecomms as e2e
from tests.contract.case import Case, symbols

FRAME = e2e.OFDMFrame.grid(2, 3, pilot_symbols=[0], pilot_step=2)


def receiver(**kwargs):
    points = e2e.Constellation.qam(2, trainable=True, **kwargs)
    # With no hidden layer and one coefficient, since a stage is slow to compile.
    layer = e2e.NeuralOFDMReceiver(FRAME, points, rank=(1, 1), stages=0, units=(), **kwargs)
    kernel = layer.networks[0][0].kernel
    kernel.assign(np.full(kernel.shape, 0.05))
    return layer


CASES = [Case("NeuralOFDMReceiver", receiver, symbols(6), takes_no=True)]
