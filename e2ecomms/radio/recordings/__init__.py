"""Files of IQ samples: SigMF, raw and WAV."""

from .reading import read_iq
from .recording import Recording
from .writing import write_iq

__all__ = ["Recording", "read_iq", "write_iq"]
