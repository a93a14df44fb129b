"""Receivers for the signals of several users."""

from .cancellation import SuccessiveCancellation
from .joint import JointDemapper

__all__ = ["JointDemapper", "SuccessiveCancellation"]
