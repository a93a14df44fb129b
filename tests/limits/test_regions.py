"""The capacity regions of two users."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import e2ecomms as e2e

DB = st.floats(-10, 25)


@given(DB, DB)
def test_the_schemes_are_nested_and_meet_where_one_user_has_all(first, second):
    schemes = "time sharing", "power control", "superposition"
    turns, controlled, best = (e2e.broadcast_region([first, second], one) for one in schemes)
    assert np.all((turns <= controlled + 1e-9) & (controlled <= best + 1e-9))
    for boundary in (turns, controlled, best):
        np.testing.assert_allclose(
            boundary[[0, -1]], np.diag(e2e.capacity([first, second]))[::-1], atol=1e-6
        )


@pytest.mark.parametrize("esno_db", [[5, 15], [15, 5]])
def test_the_broadcast_region_is_the_union_of_its_dual_multiple_access_regions(esno_db):
    """The corner at which the near user is decoded first lies on the boundary."""
    boundary = e2e.broadcast_region(esno_db)
    for share in (0.1, 0.5, 0.9):
        corners = e2e.multiple_access_region(esno_db + 10 * np.log10([share, 1 - share]))
        r0, r1 = corners[2 if esno_db[0] < esno_db[1] else 1]
        assert np.interp(r0, *boundary.T) == pytest.approx(r1, abs=1e-3)


def test_power_control_equals_a_search_over_time_and_power():
    t, p = np.meshgrid(*[np.linspace(0.001, 0.999, 500)] * 2)
    r0, r1 = t * np.log2(1 + p / t), (1 - t) * np.log2(1 + 10 * (1 - p) / (1 - t))
    for rate, expected in e2e.broadcast_region([0, 10], "power control")[40:200:50]:
        assert r1[r0 >= rate].max() == pytest.approx(expected, abs=0.005)
