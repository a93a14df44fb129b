"""Slow, obvious encoders and decoders to compare with."""

import numpy as np
import scipy.special
import tensorflow as tf

from e2ecomms.core.bits import label_bits


def noisy(n, rows=19, scale=2.0):
    """LLRs for more rows than a vector has lanes."""
    return np.random.default_rng(n).normal(0, scale, (rows, n)).astype(np.float32)


def codebook(encoder):
    """All messages and their codewords."""
    messages = label_bits(encoder.code.k)
    return messages, encoder(messages).numpy().astype(float)


def marginals(scores, bits, method="app"):
    """The LLRs of `bits` `[words, n]`, given the words' log-probabilities `[rows, words]`."""
    total = scipy.special.logsumexp if method == "app" else np.max
    zero, one = (total(np.where(bits == b, scores[..., None], -1e30), axis=1) for b in (0, 1))
    return np.clip(one - zero, -1e9, 1e9)


def shift_register(code, message, state=None):
    """The outputs `[steps, generators]` of a `ConvCode` before puncturing, and its last state."""
    m = code.memory

    def taps(polynomial):
        return np.array(list(f"{polynomial:0{m + 1}b}"), int)

    if code.termination == "tail-biting" and state is None:
        runs = ((list(s), shift_register(code, message, list(s))) for s in label_bits(m))
        return next(run for start, run in runs if run[1] == start)
    state, outputs = state or [0] * m, []
    for bit in [*message, *[None] * m * (code.termination == "terminated")]:
        fed_back = taps(code.feedback or 0)[1:] @ state
        contents = [0 if bit is None else (bit + fed_back) % 2, *state]
        outputs.append([taps(g) @ contents % 2 for g in code.generators])
        state = contents[:-1]
    return np.array(outputs), state


def assert_gradients_match_differences(function, reference, *inputs):
    """`function` on tensors, against a central difference of `reference` in a random direction."""
    rng, tensors = np.random.default_rng(3), [tf.constant(x, tf.float32) for x in inputs]
    with tf.GradientTape() as tape:
        tape.watch(tensors)
        result = function(*tensors)
        weights = rng.normal(size=result.shape)
        loss = tf.reduce_sum(result * weights)
    inputs = [np.asarray(x, float) for x in inputs]
    np.testing.assert_allclose(result, reference(*inputs), atol=2e-4, rtol=1e-4)
    for i, gradient in enumerate(tape.gradient(loss, tensors)):
        step = 1e-6 * rng.normal(size=inputs[i].shape)
        up, down = (reference(*inputs[:i], inputs[i] + s, *inputs[i + 1 :]) for s in (step, -step))
        expected = np.sum(weights * (up - down)) / 2
        np.testing.assert_allclose(np.sum(gradient.numpy() * step), expected, rtol=2e-3)
