"""Keras layers for communication systems that are learned end to end.

Every public name is `e2ecomms.X`, and stands in the `__all__` of the folder that defines it. The
modules below are free to move.
"""

import types as _types

import keras as _keras

if _keras.backend.backend() != "tensorflow":
    raise ImportError(
        f"e2ecomms needs Keras on the TensorFlow back end, got {_keras.backend.backend()!r}. "
        "Set KERAS_BACKEND=tensorflow before Keras is first imported."
    )

from .channels import *
from .channels.impairments import *
from .codes import *
from .codes.convolutional import *
from .codes.interleaving import *
from .codes.ldpc import *
from .codes.linear import *
from .codes.polar import *
from .codes.turbo import *
from .codes.turboae import *
from .core import *
from .design import *
from .limits import *
from .modulation import *
from .plotting import *
from .radio import *
from .receivers import *
from .receivers.correlated import *
from .receivers.estimators import *
from .receivers.idd import *
from .receivers.mimo import *
from .receivers.multiuser import *
from .receivers.neural_ofdm import *
from .receivers.sequence import *
from .shipped import *
from .simulation import *
from .systems import *
from .systems.model_free import *
from .systems.streams import *
from .systems.turboae import *
from .waveforms import *
from .waveforms.ofdm import *
from .waveforms.pulses import *

__version__ = "0.1.0"

__all__ = sorted(
    name
    for name, value in globals().items()
    if not name.startswith("_") and not isinstance(value, _types.ModuleType)
)
