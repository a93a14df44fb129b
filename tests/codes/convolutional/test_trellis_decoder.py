"""BCJR on any trellis with real-valued outputs."""

import keras
import numpy as np
import pytest

import e2ecomms as e2e
from e2ecomms.core.bits import label_bits
from tests.codes import plain

WINDOW = np.arange(8).reshape(4, 2) % 4
# Two bits a step, parallel branches, unequal numbers of ways in, and a state that is never reached.
IRREGULAR = np.array([[0, 1, 1, 2], [2, 0, 0, 0], [1, 1, 0, 2], [0, 1, 2, 0]])
STEPS = 4


def brute_force(next_state, termination, method="app"):
    states, inputs = next_state.shape
    bits = label_bits(STEPS * (inputs.bit_length() - 1))
    paths = []
    for start in range(states if termination == "tail-biting" else 1):
        for number, chosen in enumerate(np.ndindex(*[inputs] * STEPS)):
            visited = [start]
            for branch in chosen:
                visited.append(next_state[visited[-1], branch])
            if termination == "truncated" or visited[-1] == start:
                paths.append((number, visited[:-1], chosen))
    numbers, visited, chosen = map(np.array, zip(*paths, strict=True))

    def decode(y, no, prior, outputs):
        outputs = np.broadcast_to(outputs, (STEPS, *outputs.shape[-3:]))
        sent = outputs[np.arange(STEPS), visited, chosen].reshape(len(numbers), -1)
        scores = prior @ bits[numbers].T - np.sum((y[:, None] - sent) ** 2 / no[:, None], -1)
        return plain.marginals(scores, bits[numbers], method)

    return decode


def inputs_for(next_state, steps=()):
    rng = np.random.default_rng(0)
    return (
        rng.normal(size=(19, 2 * STEPS)),
        rng.uniform(1, 3, (19, 2 * STEPS)),
        rng.normal(size=(19, STEPS * next_state.shape[1] // 2)),
        rng.normal(size=(*steps, *next_state.shape, 2)),
    )


@pytest.mark.parametrize("termination", ["truncated", "terminated", "tail-biting"])
@pytest.mark.parametrize("next_state", [WINDOW, IRREGULAR], ids=["window", "irregular"])
def test_kernel_equals_brute_force(instruction_set, next_state, termination):
    for method, steps in [("app", ()), ("maxlog", [STEPS])]:
        inputs = inputs_for(next_state, steps)
        found = e2e.TrellisDecoder(next_state, termination=termination, method=method)(*inputs)
        expected = brute_force(next_state, termination, method)(*inputs)
        np.testing.assert_allclose(found, expected, atol=1e-4)


@pytest.mark.parametrize(
    ("method", "native"), [("app", False), pytest.param("maxlog", True, marks=pytest.mark.slow)]
)
def test_gradients_in_all_four_inputs_equal_those_of_brute_force(method, native):
    decoder = e2e.TrellisDecoder(IRREGULAR, termination="tail-biting", method=method, native=native)
    reference = brute_force(IRREGULAR, "tail-biting", method)
    plain.assert_gradients_match_differences(decoder, reference, *inputs_for(IRREGULAR, [STEPS]))


@pytest.mark.parametrize(
    ("next_state", "termination", "steps"),
    [(WINDOW, "truncated", ()), (IRREGULAR, "terminated", [STEPS])],
    ids=["window", "irregular"],
)
def test_the_kernels_gradients_equal_those_of_brute_force(
    instruction_set, next_state, termination, steps
):
    decoder = e2e.TrellisDecoder(next_state, termination=termination)
    reference = brute_force(next_state, termination)
    plain.assert_gradients_match_differences(decoder, reference, *inputs_for(next_state, steps))


def test_a_warm_up_is_the_same_in_kernel_and_definition():
    inputs = inputs_for(WINDOW)
    kernel, definition = (
        e2e.TrellisDecoder(WINDOW, termination="tail-biting", warmup=6, native=native)(*inputs)
        for native in (True, False)
    )
    np.testing.assert_allclose(kernel, definition, atol=1e-4)


def test_no_noise_gives_the_message():
    decoder = e2e.TrellisDecoder([[0, 1], [0, 1]], [[[1.5], [-0.5]], [[0.5], [-1.5]]])
    np.testing.assert_array_equal(decoder([-0.5, -1.5, 0.5, 1.5], 0.0), [1e9, 1e9, -1e9, -1e9])


@pytest.mark.parametrize(
    ("call", "error", "text"),
    [
        (lambda: e2e.TrellisDecoder([[0, 1, 0]]), ValueError, r"\[states, 2\*\*b\].*\(1, 3\)"),
        (lambda: e2e.TrellisDecoder([[0, 1]]), ValueError, "from 0 to 0, got 1"),
        (lambda: e2e.TrellisDecoder(WINDOW, np.ones((4, 2))), ValueError, r"\[4, 2, w\]"),
        (lambda: e2e.TrellisDecoder(WINDOW, keras.Variable(np.ones((4, 2, 1)))), TypeError, "each"),
        (lambda: e2e.TrellisDecoder(WINDOW)([1.0], 1.0), ValueError, "needs `outputs`"),
        (lambda: e2e.TrellisDecoder(WINDOW, np.ones((4, 2, 2)))([1.0], 1.0), ValueError, "of 2"),
        (lambda: e2e.TrellisDecoder(WINDOW, np.ones((4, 2, 1)))([1j], 1.0), TypeError, "real"),
    ],
)
def test_bad_input_is_explained(call, error, text):
    with pytest.raises(error, match=text):
        call()
