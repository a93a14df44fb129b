import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import e2ecomms as e2e

SAMPLE = Path(__file__).with_name("error_rates_v1.json")


def curve(ebno_db, errors, blocks=10**6, **more):
    """Blocks of 10 bits, with two wrong bits in each wrong block."""
    errors = np.array(errors)
    return e2e.ErrorRates(
        ebno_db,
        blocks=np.broadcast_to(blocks, errors.shape),
        block_errors=errors,
        bit_errors=2 * errors,
        squared_bit_errors=4 * errors,
        num_bits=10,
        **more,
    )


def test_a_point_not_run_is_nan_and_one_without_errors_has_an_upper_limit():
    rates = curve([1, 2], [0, 0], blocks=[0, 1000])
    np.testing.assert_array_equal([rates.ber, rates.bler], [[np.nan, 0]] * 2)
    for interval in rates.bler_interval, rates.ber_interval:
        np.testing.assert_allclose(interval, [[np.nan, np.nan], [0, 3.682e-3]], rtol=1e-4)


def test_required_ebno_interpolates_the_logarithm_in_any_order_of_points():
    rates = curve([4, 3, 2], [100, 0, 10_000], blocks=[10**6, 0, 10**6])
    assert rates.required_ebno(bler=1e-3) == pytest.approx(3)
    assert rates.required_ebno(ber=2e-4) == pytest.approx(3)
    assert (rates.required_ebno(bler=1e-2), rates.required_ebno(bler=1e-4)) == (2, 4)


def test_required_ebno_takes_the_later_of_two_crossings():
    assert curve([1, 2, 3, 4], [1000, 10, 1000, 10]).required_ebno(bler=1e-4) == pytest.approx(3.5)


@pytest.mark.parametrize("target", [0.1, 1e-5])
def test_required_ebno_never_extrapolates_nor_leans_on_a_point_without_errors(target):
    with pytest.raises(ValueError, match=rf"`bler={target:g}`.* 0.01 at 2 dB"):
        curve([2, 4, 6], [10_000, 100, 0]).required_ebno(bler=target)


@pytest.mark.parametrize("targets", [{}, {"ber": 0.1, "bler": 0.1}])
def test_required_ebno_needs_one_target(targets):
    with pytest.raises(TypeError, match="exactly one of `ber` and `bler`"):
        curve([2], [1]).required_ebno(**targets)


def test_the_interval_of_the_required_ebno_covers_the_truth_and_is_tight():
    errors = np.random.default_rng(1).binomial([10**4, 10**6], [1e-2, 1e-4], (200, 2))
    curves = [curve([2, 4], row, [10**4, 10**6]) for row in errors]
    low, high = np.array([rates.required_ebno_interval(bler=1e-3) for rates in curves]).T
    assert np.mean((low < 3) & (high > 3)) >= 0.95
    assert np.max(high - low) < 0.25


def test_an_end_that_the_points_do_not_reach_is_infinite():
    assert curve([2, 4], [10_000, 100]).required_ebno_interval(bler=1.05e-4)[1] == math.inf


def test_the_saved_sample_loads_and_is_written_the_same(tmp_path):
    rates = e2e.ErrorRates.load(SAMPLE)
    assert (rates.label, rates.seed, rates.ber[0]) == ("sample", 1, 671 / 51_200)
    rates.save(tmp_path / "copy.json")
    assert (tmp_path / "copy.json").read_text() == SAMPLE.read_text()


@pytest.mark.slow
@given(st.floats(-1e3, 1e3), st.integers(0, 2**60), st.none() | st.text())
def test_saving_loses_nothing(tmp_path_factory, ebno_db, errors, label):
    path = tmp_path_factory.getbasetemp() / "rates.json"
    rates = curve([ebno_db], [errors], 2**60 + 1, label=label)
    rates.save(path)
    np.testing.assert_equal(vars(e2e.ErrorRates.load(path)), vars(rates))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("  ]\n}", "", "damaged or is not JSON.*line"),
        ('"version": 1', '"version": 4', "Upgrade e2ecomms"),
        ("error_rates", "checkpoint", "must have the format 'e2ecomms.error_rates'"),
        ('"blocks": 512, ', "", "'blocks' is missing"),
        ('"blocks": 512', '"blocks": 51', "counts at 4 dB"),
        ('"blocks": 512', '"blocks": "512"', "`blocks` must be an integer"),
    ],
)
def test_a_bad_file_is_refused_with_the_reason(tmp_path, old, new, message):
    (tmp_path / "bad.json").write_text(SAMPLE.read_text().replace(old, new))
    with pytest.raises(ValueError, match=f"bad.json.*{message}"):
        e2e.ErrorRates.load(tmp_path / "bad.json")


def test_counts_must_match_the_points():
    with pytest.raises(ValueError, match="`blocks` must have one entry for each of the 2 points"):
        curve([1, 2], [5])


def test_arrays_cannot_be_changed_behind_the_intervals_back():
    with pytest.raises(ValueError, match="read-only"):
        curve([1], [5]).blocks[0] = 1


def test_the_repr_is_a_table():
    title, _, first, *_, last = repr(e2e.ErrorRates.load(SAMPLE)).splitlines()
    assert title == "ErrorRates 'sample', 100 bits per block"
    assert first.split()[:2] + first.split()[-2:] == ["4", "1.311e-02", "389", "512"]
    assert last.split() == ["14", "not", "run"]
