"""Gradients that work the forward pass out again."""

from collections.abc import Callable
from typing import Any

import keras
import tensorflow as tf

Rows = dict[str, Any]  # Tensors by name. One that was not given is `None`.
Function = Callable[[Rows], tf.Tensor]


def with_gradient_of(definition: Function, quick: Function, given: Rows) -> tf.Tensor:
    """`quick(given)`, with the gradient of `definition(given)`. Both may read variables."""
    names = [name for name, x in given.items() if x is not None]

    @tf.custom_gradient
    def run(*tensors: tf.Tensor) -> tuple[tf.Tensor, Callable]:
        inputs = {**given, **dict(zip(names, tensors, strict=True))}

        @tf.autograph.experimental.do_not_convert
        def gradient(upstream: tf.Tensor, variables: Any = None) -> Any:
            # Copies, so that a tensor that was passed twice receives each gradient once.
            copies = [tf.identity(x) for x in tensors]
            sources = copies, list(variables or [])
            with tf.GradientTape() as tape:
                tape.watch(sources)
                result = definition({**given, **dict(zip(names, copies, strict=True))})
            found = tape.gradient(
                result, sources, tf.convert_to_tensor(upstream), unconnected_gradients="zero"
            )
            found = tf.nest.map_structure(tf.convert_to_tensor, found)
            return found if variables else found[0]

        return quick(inputs), gradient

    return run(*(given[name] for name in names))


def recomputed(function: Function, layer: keras.layers.Layer, given: Rows) -> tf.Tensor:
    """`function(given)`, which calls `layer`. If it can, the gradient keeps only `given`."""
    if not layer.built or layer.non_trainable_variables:  # Seeds or statistics would move on.
        return function(given)
    # The gradient of a loop cannot read variables, so their values travel as inputs.
    weights = {f"weight {i}": weight for i, weight in enumerate(layer.trainable_variables)}

    def stateless(inputs: Rows) -> tf.Tensor:
        with keras.StatelessScope([(weight, inputs[name]) for name, weight in weights.items()]):
            return function(inputs)

    values = {name: tf.convert_to_tensor(weight) for name, weight in weights.items()}
    return with_gradient_of(stateless, stateless, {**given, **values})
