"""Keras layers for communication systems that are learned end to end.

Every public name is `e2ecomms.X`. The modules below are free to move.
"""

import keras as _keras

if _keras.backend.backend() != "tensorflow":
    raise ImportError(
        f"e2ecomms needs Keras on the TensorFlow back end, got {_keras.backend.backend()!r}. "
        "Set KERAS_BACKEND=tensorflow before Keras is first imported."
    )

from . import channels, core, modulation, plotting, shipped, simulation, systems
from .channels import *
from .codes import interleaving as _interleaving
from .codes import ldpc as _ldpc
from .codes.interleaving import *
from .codes.ldpc import *
from .core import *
from .modulation import *
from .plotting import *
from .shipped import *
from .simulation import *
from .systems import *

__version__ = "0.1.0"

__all__: list[str] = []
__all__ += core.__all__
__all__ += modulation.__all__
__all__ += channels.__all__
__all__ += _interleaving.__all__
__all__ += _ldpc.__all__
__all__ += systems.__all__
__all__ += simulation.__all__
__all__ += plotting.__all__
__all__ += shipped.__all__
