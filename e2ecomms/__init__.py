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
from . import design as _design
from . import radio as _radio
from .channels import *
from .channels import blackbox as _channels_blackbox
from .channels.blackbox import *
from .codes import convolutional as _codes_convolutional
from .codes import interleaving as _interleaving
from .codes import ldpc as _ldpc
from .codes import polar as _codes_polar
from .codes import turbo as _codes_turbo
from .codes.convolutional import *
from .codes.interleaving import *
from .codes.ldpc import *
from .codes.polar import *
from .codes.turbo import *
from .core import *
from .design import *
from .modulation import *
from .plotting import *
from .plotting import exit as _plotting_exit
from .plotting.exit import *
from .radio import *
from .receivers import correlated as _receivers_correlated
from .receivers import idd as _receivers_idd
from .receivers.correlated import *
from .receivers.idd import *
from .shipped import *
from .simulation import *
from .systems import *
from .systems import correlated as _systems_correlated
from .systems import idd as _systems_idd
from .systems import model_free as _systems_model_free
from .systems.correlated import *
from .systems.idd import *
from .systems.model_free import *
from .waveforms import ofdm as _waveforms_ofdm
from .waveforms.ofdm import *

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
__all__ += _receivers_idd.__all__
__all__ += _receivers_correlated.__all__
__all__ += _design.__all__
__all__ += _waveforms_ofdm.__all__
__all__ += _radio.__all__
__all__ += _channels_blackbox.__all__
__all__ += _systems_idd.__all__
__all__ += _systems_model_free.__all__
__all__ += _systems_correlated.__all__
__all__ += _codes_convolutional.__all__
__all__ += _codes_turbo.__all__
__all__ += _codes_polar.__all__
__all__ += _plotting_exit.__all__
