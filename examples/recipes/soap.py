"""SOAP (Vyas et al., 2024), which trains small networks in far fewer steps than Adam."""

from typing import Any

import keras
import tensorflow as tf


class SOAP(keras.optimizers.Optimizer):
    """Adam in the eigenbases of E[G Gᵀ] and E[Gᵀ G], for each weight's gradient G as a matrix.

    The bases follow these moments by one power iteration in every `period` steps.
    """

    def __init__(
        self, learning_rate: Any = 3e-3, decay: float = 0.95, period: int = 20, **kwargs: Any
    ) -> None:
        super().__init__(learning_rate=learning_rate, **kwargs)
        self.decay, self.period = decay, period

    def build(self, variables: list[keras.Variable]) -> None:
        super().build(variables)
        self._states = []
        for variable in variables:
            shape = tf.reshape(variable, [-1, variable.shape[-1]]).shape
            moments = [self.add_variable(shape) for _ in range(2)]
            sides = [
                self.add_variable((size, size), start)
                for size in shape
                for start in ("zeros", "identity")
            ]
            self._states.append(moments + sides)

    def update_step(self, gradient: tf.Tensor, variable: Any, learning_rate: Any) -> None:
        state = self._states[self._get_variable_index(variable)]
        mean, square, rows, left, columns, right = (tf.convert_to_tensor(x) for x in state)
        g, slow = tf.reshape(gradient, mean.shape), 0.99
        step = tf.cast(self.iterations + 1, g.dtype)
        rows += (1 - slow) * (tf.matmul(g, g, transpose_b=True) - rows)
        columns += (1 - slow) * (tf.matmul(g, g, transpose_a=True) - columns)

        def refreshed() -> tuple[tf.Tensor, ...]:
            (new_left, by_row), (new_right, by_column) = _turn(rows, left), _turn(columns, right)
            return new_left, new_right, tf.gather(tf.gather(square, by_row), by_column, axis=1)

        due = self.iterations % self.period == 0
        left, right, square = tf.cond(due, refreshed, lambda: (left, right, square))

        def rotated(x: tf.Tensor) -> tf.Tensor:
            return tf.matmul(left, x @ right, transpose_a=True)

        mean += (1 - self.decay) * (g - mean)
        square += (1 - slow) * (tf.square(rotated(g)) - square)
        change = rotated(mean) / (tf.sqrt(square / (1 - slow**step)) + 1e-9)
        change = tf.matmul(left @ change, right, transpose_b=True) / (1 - self.decay**step)
        self.assign_sub(variable, learning_rate * tf.reshape(change, variable.shape))
        for old, new in zip(state, (mean, square, rows, left, columns, right), strict=True):
            self.assign(old, new)

    def get_config(self) -> dict[str, Any]:
        return {**super().get_config(), "decay": self.decay, "period": self.period}


def _turn(moment: tf.Tensor, basis: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """A basis that is nearer to the eigenvectors, the strongest first, and the old one's order."""
    product = moment @ basis
    order = tf.argsort(tf.reduce_sum(basis * product, 0), direction="DESCENDING")
    # The shift keeps directions that no gradient has reached where they are.
    product += (1e-6 * tf.linalg.trace(moment) + 1e-30) * basis
    return tf.linalg.qr(tf.gather(product, order, axis=1))[0], order


def soap(rate: float, steps: int) -> SOAP:
    """With a rate that rises for a moment, and then falls to zero."""
    warmup = min(60, steps // 2)
    schedule = keras.optimizers.schedules.CosineDecay(
        0.0, max(1, steps - warmup), warmup_target=rate, warmup_steps=warmup
    )
    return SOAP(schedule, global_clipnorm=1.0)
