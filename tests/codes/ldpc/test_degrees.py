import json

import keras
import pytest

import e2ecomms as e2e
from e2ecomms import DegreeDistribution


def test_a_published_distribution_has_its_rate():
    # Richardson, Shokrollahi and Urbanke (2001), rate 1/2 with variable degree at most 4.
    published = DegreeDistribution({2: 0.38354, 3: 0.04237, 4: 0.57409}, {5: 0.24123, 6: 0.75877})
    assert published.rate == pytest.approx(0.5, abs=1e-4)


def test_the_degrees_of_a_code_are_counted():
    degrees = DegreeDistribution.of(e2e.LDPCCode.wifi(1944, "1/2"))
    assert degrees.variable_nodes == pytest.approx({2: 11 / 24, 3: 9 / 24, 4: 1 / 24, 11: 3 / 24})
    assert degrees.rate == pytest.approx(0.5)


def test_it_survives_saving_and_format_1_still_loads():
    levels = {2: [1, 0], 6: [0, 1]}
    degrees = DegreeDistribution.from_nodes({2: 0.5, 6: 0.5}, 8, levels=levels, threshold_db=1.5)
    text = json.dumps(keras.saving.serialize_keras_object(degrees))
    assert keras.saving.deserialize_keras_object(json.loads(text)) == degrees
    saved = """{"format": 1, "variable": [[2, 0.25], [6, 0.75]], "check": [[8, 1.0]],
        "levels": [[2, [1.0, 0.0]], [6, [0.0, 1.0]]], "threshold_db": 1.5}"""
    loaded = DegreeDistribution.from_config(json.loads(saved))
    assert (loaded, loaded.threshold_db) == (degrees, 1.5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: DegreeDistribution(6, 3), "swapped"),
        (lambda: DegreeDistribution({2: 0.3, 3: 0.3}, 6), "must add up to 1, got 0.6"),
        (lambda: DegreeDistribution({2: -0.5, 3: 1.5}, 6), r"`variable\[2\]` must be at least 0"),
        (lambda: DegreeDistribution([0, 0, 1], 6), "dict from degrees to fractions"),
        (lambda: DegreeDistribution(3, 6, levels={3: [0.9, 0.1]}), "equally many nodes"),
        (lambda: DegreeDistribution(3, 6, levels={2: [0.5, 0.5]}), r"variable degrees \[3\]"),
        (lambda: DegreeDistribution.of(e2e.LDPCCode([[1, 1, 1]], transmitted=[0, 1])), "punctured"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()
