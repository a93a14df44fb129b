"""Limits and textbook curves."""

from .capacities import capacity, capacity_ebno
from .finite_length import normal_approximation, normal_approximation_ebno
from .regions import broadcast_region, multiple_access_region
from .uncoded import uncoded_error_rates

__all__ = [
    "broadcast_region",
    "capacity",
    "capacity_ebno",
    "multiple_access_region",
    "normal_approximation",
    "normal_approximation_ebno",
    "uncoded_error_rates",
]
