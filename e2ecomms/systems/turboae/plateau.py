"""The paper's answer to a loss that has stopped falling."""

import math
from typing import Any

import keras

_SLOWEST = 1e-6


class GrowOnPlateau(keras.callbacks.Callback):
    """Doubles a `TurboAE`'s batch. Once that is at its largest, cuts the learning rates tenfold."""

    def __init__(self) -> None:
        super().__init__()
        self._best, self._stalled = math.inf, 0

    def on_epoch_end(self, epoch: int, logs: Any = None) -> None:
        model, loss = self.model, logs.get("val_loss", logs["loss"])
        logs["batch_multiple"] = multiple = int(model.batch_multiple.numpy())
        self._stalled = 0 if loss < self._best else self._stalled + 1
        self._best = min(self._best, loss)
        if model.patience is None or self._stalled < model.patience:
            return
        self._stalled = 0
        if multiple < model.max_batch_multiple:
            model.batch_multiple.assign(min(2 * multiple, model.max_batch_multiple))
            return
        for optimizer in (model.encoder_optimizer, model.optimizer):
            rate = optimizer.get_config().get("learning_rate")
            if isinstance(rate, float) and rate > _SLOWEST:  # A schedule is left to itself.
                optimizer.learning_rate = max(rate / 10, _SLOWEST)
