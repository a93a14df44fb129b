"""The trained models that ship with the package."""

from .catalogue import list_pretrained, pretrained, pretrained_info

__all__ = ["list_pretrained", "pretrained", "pretrained_info"]
