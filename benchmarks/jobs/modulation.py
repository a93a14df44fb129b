"""Demapping 256 arbitrary points, and a training step through that demapper."""

import functools
from collections.abc import Callable

import keras
import numpy as np
import tensorflow as tf

import e2ecomms as e2e

from ..job import Disagreement, Job, Run

M, NO = 8, 0.03
SYMBOLS = 16_384
TRAINING_BATCH = 500  # The paper's.


@functools.cache
def _inputs() -> tuple[np.ndarray, tf.Tensor, tf.Tensor]:
    """Random points, and bits and noise for them."""
    rng = np.random.default_rng(0)
    points = e2e.Constellation(rng.normal(size=(2**M, 2))).points.numpy()
    noise = rng.normal(0, np.sqrt(NO / 2), (SYMBOLS, 1, 2)) @ [1, 1j]
    bits = rng.integers(0, 2, (SYMBOLS, M))
    return points, tf.constant(bits, tf.float32), tf.constant(noise, tf.complex64)


def _demapping(demapper: Callable, xla: bool) -> Run:
    points, bits, noise = _inputs()
    y = e2e.Mapper(e2e.Constellation(points))(bits) + noise
    demap = tf.function(lambda y: demapper(y, NO), jit_compile=xla)
    return lambda: demap(y).numpy()


def _our_demapping() -> Run:
    return _demapping(e2e.Demapper(e2e.Constellation(_inputs()[0])), xla=False)


def _their_demapping() -> Run:
    from sionna.phy import mapping

    points = mapping.Constellation("custom", M, points=_inputs()[0])
    return _demapping(mapping.Demapper("app", constellation=points), xla=True)


def _training(link: Callable, weights: list, xla: bool) -> Run:
    """One step of Adam on fixed bits and noise. It returns the gradient."""
    _, bits, noise = _inputs()
    optimizer = keras.optimizers.Adam(1e-6)
    optimizer.build(weights)

    @tf.function(jit_compile=xla)
    def step(bits: tf.Tensor, noise: tf.Tensor) -> tf.Tensor:
        with tf.GradientTape() as tape:
            loss = tf.reduce_mean(tf.nn.sigmoid_cross_entropy_with_logits(bits, link(bits, noise)))
        gradients = tape.gradient(loss, weights)
        optimizer.apply(gradients, weights)
        return tf.convert_to_tensor(gradients[0])

    batch = bits[:TRAINING_BATCH], noise[:TRAINING_BATCH]
    return lambda: step(*batch).numpy()


def _our_training() -> Run:
    points = e2e.Constellation(_inputs()[0], trainable=True)
    mapper, demapper = e2e.Mapper(points), e2e.Demapper(points)
    return _training(lambda b, w: demapper(mapper(b) + w, NO), points.trainable_weights, xla=False)


def _their_training() -> Run:
    from sionna.phy import mapping

    start = _inputs()[0]
    parts = keras.Variable(np.stack([start.real, start.imag], -1))
    points = mapping.Constellation("custom", M, points=start)
    mapper = mapping.Mapper(constellation=points)
    demapper = mapping.Demapper("app", constellation=points)

    def link(bits: tf.Tensor, noise: tf.Tensor) -> tf.Tensor:
        # Its own `normalize=True` would not reach the points that its demapper uses.
        unit = parts * tf.math.rsqrt(2 * tf.reduce_mean(tf.square(parts)))
        points.points = tf.complex(unit[:, 0], unit[:, 1])
        return demapper(mapper(bits) + noise, NO)

    return _training(link, [parts], xla=True)


def _same(what: str, ours: np.ndarray, theirs: np.ndarray) -> str:
    difference = np.abs(ours - theirs).max() / np.abs(theirs).max()
    text = f"the {what} differ by at most {difference:.0e} of the largest"
    if not difference < 1e-4:
        raise Disagreement(text)
    return text


JOBS = [
    Job(
        "demap",
        f"exact demapping of {SYMBOLS} symbols of 256 arbitrary points",
        ours=_our_demapping,
        peer=_their_demapping,
        target=50,
        check=functools.partial(_same, "LLRs"),
        memory=True,
    ),
    Job(
        "autoencoder",
        f"a training step of 256 points through the exact demapper, batch {TRAINING_BATCH}",
        ours=_our_training,
        peer=_their_training,
        target=3,
        check=functools.partial(_same, "gradients"),
        memory=True,
    ),
]
