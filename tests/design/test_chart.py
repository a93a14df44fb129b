import numpy as np
import pytest

import e2ecomms as e2e
from e2ecomms.design.check_nodes import check_curve

BPSK = e2e.Demapper(e2e.Constellation.pam(1))
REGULAR = e2e.DegreeDistribution(3, 6)


def bpsk_curve(ebno_db):
    return e2e.ExitCurve([0, 1], [[e2e.j_function(2 * 10 ** (ebno_db / 10))]] * 2)


@pytest.mark.slow
def test_the_regular_ensemble_has_its_known_threshold():
    assert not e2e.ExitChart(REGULAR, bpsk_curve(1.09)).is_open
    assert e2e.ExitChart(REGULAR, bpsk_curve(1.11)).is_open
    # A million bits give a deviation of 0.01 dB.
    assert e2e.exit_threshold(REGULAR, BPSK, feedback=False, seed=1) == pytest.approx(1.1, abs=0.04)


def test_an_irregular_ensemble_is_near_its_threshold_by_density_evolution():
    # Richardson, Shokrollahi and Urbanke (2001) give 0.81 dB.
    degrees = e2e.DegreeDistribution({2: 0.38354, 3: 0.04237, 4: 0.57409}, {5: 0.24123, 6: 0.75877})
    assert not e2e.ExitChart(degrees, bpsk_curve(0.81 - 0.06)).is_open
    assert e2e.ExitChart(degrees, bpsk_curve(0.81 + 0.06)).is_open


def test_the_predicted_trajectory_ends_at_one_or_where_the_curves_meet():
    assert e2e.ExitChart(REGULAR, bpsk_curve(1.5)).trajectory(30)[-1] == pytest.approx([1, 1])
    closed = e2e.ExitChart(REGULAR, bpsk_curve(0.5))
    to_checks, from_checks = closed.trajectory(60)[-1]
    assert from_checks < 0.2
    assert closed.variable(from_checks) == pytest.approx(to_checks)


def test_checks_get_less_from_a_mixture_and_the_chart_knows_how_much():
    levels, rng = [0.95, 0.35], np.random.default_rng(1)
    chart = e2e.ExitChart(REGULAR, e2e.ExitCurve([0, 1], [levels] * 2))

    def through_a_check(information):
        mean = e2e.j_inverse(information)[rng.integers(0, 2, (400_000, 5))]
        soft = np.tanh(rng.normal(mean, np.sqrt(2 * mean)) / 2).prod(1)
        return np.mean(np.log2(1 + abs(soft)) * (1 + abs(soft)) / 2) + np.mean(
            np.log2(1 - abs(soft) + 1e-300) * (1 - abs(soft)) / 2
        )

    loss = through_a_check([0.65, 0.65]) - through_a_check(levels)
    assert loss > 0.01
    assert check_curve({6: 1}, 0.65) - chart.check(0.65) == pytest.approx(loss, abs=0.003)


# Short codewords soon are at different places, and then their mean cuts the curves' corners.
@pytest.mark.parametrize(
    ("n", "up_to"), [(1500, 0.25), pytest.param(9000, 1, marks=pytest.mark.slow)]
)
def test_a_measured_trajectory_follows_its_chart(n, up_to):
    demapper = e2e.Demapper(e2e.Constellation.psk(3))
    curve = e2e.exit_curve(demapper, 2.6, code_rate=1 / 2, num_bits=200_000, seed=1)
    code, interleaver, _ = e2e.design_code(curve, n, 1 / 2, check_degrees=6.5, seed=1)
    chart = e2e.ExitChart(code, curve, interleaver=interleaver)
    to_checks, from_checks = e2e.exit_trajectory(
        code, demapper, 2.6, interleaver=interleaver, iterations=30, seed=2
    ).T
    early, before = from_checks <= up_to, np.append(0, from_checks[:-1])
    assert early.sum() >= 3
    np.testing.assert_allclose(to_checks[early], chart.variable(before[early]), atol=0.015)
    np.testing.assert_allclose(from_checks[early], chart.check(to_checks[early]), atol=0.025)
    assert from_checks[-1] > 0.9


def test_too_many_nodes_of_degree_two_are_unstable():
    # The bound for a cycle code on BPSK: (c − 1) exp(−Es/N0) < 1.
    bound_db = 10 * np.log10(2 * np.log(3))
    cycle_code = e2e.DegreeDistribution(2, 4)
    assert not e2e.ExitChart(cycle_code, bpsk_curve(bound_db - 0.01)).is_open
    assert e2e.ExitChart(cycle_code, bpsk_curve(bound_db + 0.1)).is_open


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="cannot be swept"):
        e2e.exit_threshold(REGULAR, BPSK, channel=lambda x: x)
    with pytest.raises(TypeError, match="needs a `demapper` and a channel"):
        e2e.exit_threshold(REGULAR, bpsk_curve(1))
    with pytest.raises(ValueError, match="matched to 2 bit levels, but `curve` has 1"):
        e2e.ExitChart(e2e.DegreeDistribution(3, 6, levels={3: [0.5, 0.5]}), bpsk_curve(1))
    with pytest.raises(ValueError, match=r"`prior` must lie in \[0, 1\], got 2"):
        e2e.ExitChart(REGULAR, bpsk_curve(1)).variable(2)
