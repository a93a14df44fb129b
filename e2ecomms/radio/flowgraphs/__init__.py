"""GNU Radio's channel models and DQPSK modem, run in a worker process."""

from .channel import GNURadioChannel
from .dqpsk import GNURadioDQPSK

__all__ = ["GNURadioChannel", "GNURadioDQPSK"]
