"""How a layer is presented to the contract test."""

import dataclasses
from collections.abc import Callable

import numpy as np


@dataclasses.dataclass(frozen=True)
class Case:
    """One configuration of a public layer. Files in `cases/` list theirs in `CASES`.

    Attributes:
        name: The public name, then optionally "-" and a word for the configuration.
        make: Builds the layer. It passes its keyword arguments (`dtype`) on to every layer that
            it builds, and gives a random layer a seed.
        inputs: Draws the first argument, given a NumPy generator and the leading axes.
        takes_no: Whether to call the layer with `no`.
        random: Whether two calls give different results.
        differentiable: Whether the output has a gradient with respect to the input.
        trains: Whether the output has a gradient with respect to every trainable weight.
    """

    name: str
    make: Callable
    inputs: Callable
    takes_no: bool = False
    random: bool = False
    differentiable: bool = True
    trains: bool = True


def bits(n):
    return lambda rng, leading: rng.integers(0, 2, (*leading, n)).astype(float)


def reals(n, mean=0.0, scale=1.0):
    return lambda rng, leading: rng.normal(mean, scale, (*leading, n))


def symbols(n):
    return lambda rng, leading: rng.normal(0, 0.7, (*leading, n, 2)) @ np.array([1, 1j])
