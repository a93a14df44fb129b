"""Catching a link whose bits do not follow the probabilities of its points."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import tensorflow as tf
from scipy import special

from ..core.bits import bits_to_labels
from ..core.chain import Chain, innermost
from ..core.routing import is_sequential
from ..core.types import Step
from ..modulation import Mapper, PASEncoder

_SYMBOLS = 2**15
_DIVERGENCE = 0.01  # In bits per symbol, beyond what chance gives.
_ENERGY = 0.05  # Ten standard errors, for energies that vary as a Gaussian signal's do.


def shaping_slips(
    transmitter: Sequence[Step], send: Callable[[list[Step], int], tf.Tensor], no: float
) -> Iterator[str]:
    """A message for each slip. `send(steps, blocks)` runs random messages through some steps."""
    for before, mapper in _shaped_mappers(transmitter, []):
        points = mapper.constellation
        if points.trainable and getattr(points, "learns", None) in ("probabilities", "both"):
            yield (
                "The constellation learns its probabilities, but a link's bits do not follow them, "
                "so `fit` would only learn to send more energy. Train it in a "
                "`ShapingAutoencoder`, and give it to `shaped_link`."
            )
            continue
        blocks = -(-_SYMBOLS * mapper.m // int(tf.size(send(before, 1))))
        bits = tf.cast(send(before, blocks), tf.float32)
        labels = np.ravel(bits_to_labels(bits, mapper.m))
        has_matcher = any(isinstance(step, PASEncoder) for step in innermost(before))
        if not _follow(labels, points, no, only_in_energy=has_matcher):
            yield (
                "The bits that reach the `Mapper` do not follow its constellation's probabilities. "
                "The link's Eb counts what is really sent, but that is not shaped, and a demapper "
                "has the wrong prior. `shaped_link` puts a matcher in front. To send the same "
                "points equally often, use `Constellation(constellation.points)`."
            )


def _shaped_mappers(
    steps: Sequence[Any], before: list[Step]
) -> Iterator[tuple[list[Step], Mapper]]:
    """Each mapper with shaped points, and the steps that lead from the message to its bits."""
    for step in steps:
        if isinstance(step, Chain) or is_sequential(step):
            yield from _shaped_mappers(
                step.steps if isinstance(step, Chain) else step.layers, before
            )
        elif hasattr(step, "chain_of_each_user"):
            for user, chain in enumerate(step.chain_of_each_user()):
                yield from _shaped_mappers([chain], [*before, step._selector(user)])
        elif isinstance(step, Mapper) and step.constellation.is_shaped:
            yield before, step
        before = [*before, step]


def _follow(labels: np.ndarray, points: Any, no: float, only_in_energy: bool) -> bool:
    """A short matcher's amplitudes depend on each other, so only their energy is held to."""
    found = np.bincount(labels, minlength=2**points.m) / len(labels)
    if abs(found @ np.abs(points.points_at(no)) ** 2 - 1) > _ENERGY:
        return False
    wanted = np.maximum(points.probabilities_at(no), 1e-12)
    divergence = special.rel_entr(found, wanted).sum() / math.log(2)
    return only_in_energy or divergence < _DIVERGENCE + 2 * len(found) / len(labels)
