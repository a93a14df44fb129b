"""Links that learn to decode in correlated noise."""

from .links import BPCNN, SoftBPCNN

__all__ = ["BPCNN", "SoftBPCNN"]
