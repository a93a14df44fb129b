"""Training with no channel model."""

from .exploration import Exploration
from .online import OnlineTuner
from .trainer import ReinforceTrainer

__all__ = ["Exploration", "OnlineTuner", "ReinforceTrainer"]
