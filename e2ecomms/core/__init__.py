"""Bits, SNR arithmetic, metrics and argument checks."""

from .bits import random_bits
from .metrics import BMI, BitErrorRate, BlockErrorRate
from .native import kernel_info
from .snr import ebno_to_no

__all__ = ["BMI", "BitErrorRate", "BlockErrorRate", "ebno_to_no", "kernel_info", "random_bits"]
