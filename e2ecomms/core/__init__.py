"""Bits, SNR arithmetic, metrics, chains of layers and argument checks."""

from .bits import random_bits
from .chain import Chain
from .errors import LinkWarning
from .information import j_function, j_inverse
from .metrics import BMI, BitErrorRate, BlockErrorRate
from .native import kernel_info
from .snr import ebno_to_no
from .tensors import align
from .users import PerUser, Receivers, Transmitters

__all__ = [
    "BMI",
    "BitErrorRate",
    "BlockErrorRate",
    "Chain",
    "LinkWarning",
    "PerUser",
    "Receivers",
    "Transmitters",
    "align",
    "ebno_to_no",
    "j_function",
    "j_inverse",
    "kernel_info",
    "random_bits",
]
