import numpy as np
import pytest

import e2ecomms as e2e

CURVE = e2e.ExitCurve([0, 1], [[0.7, 0.5], [0.8, 0.6]], ebno_db=3)
CHART = e2e.ExitChart(e2e.DegreeDistribution(3, 6), CURVE)


def test_the_staircase_turns_on_each_curve_in_turn():
    ax = e2e.plot_exit_chart(CHART, trajectory=CHART.trajectory(5))
    variable, check, stairs = (line.get_xydata() for line in ax.lines)
    assert len(stairs) == 10
    for corners, curve in [(stairs[::2], variable), (stairs[1::2], check)]:
        np.testing.assert_allclose(np.interp(corners[:, 0], *curve.T), corners[:, 1], atol=1e-3)


def test_curves_are_labelled_by_their_name_or_their_ebno():
    for curves, label in [([CURVE], "3 dB"), ({"mine": CURVE}, "mine")]:
        ax = e2e.plot_exit_curves(curves)
        assert [text.get_text() for text in ax.get_legend().texts] == [label]
        np.testing.assert_allclose(ax.lines[0].get_ydata(), [0.6, 0.7])


def test_bad_input_is_named():
    with pytest.raises(TypeError, match="`chart` must be a `ExitChart`"):
        e2e.plot_exit_chart(CURVE)
    with pytest.raises(TypeError, match="`curves` must be a `ExitCurve`"):
        e2e.plot_exit_curves(CHART)
    with pytest.raises(ValueError, match=r"`trajectory` must have shape \[iterations, 2\]"):
        e2e.plot_exit_chart(CHART, trajectory=[0.1, 0.2])
