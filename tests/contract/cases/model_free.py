"""Black boxes, model-free training and OFDM."""

import keras
import numpy as np

import e2ecomms as e2e
from tests.contract.case import Case, symbols


@keras.saving.register_keras_serializable(package="contract")
def shrink(x, no):
    return x / (1 + no * np.abs(x))


CASES = [
    Case(
        "BlackBoxChannel",
        lambda **kw: e2e.BlackBoxChannel(shrink, **kw),
        symbols(4),
        takes_no=True,
        differentiable=False,
    ),
]
