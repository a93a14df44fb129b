import csv
import re

import hypothesis
import numpy as np
import pytest
from hypothesis import strategies as st

import e2ecomms as e2e

CLEAN = "ebno_db,ber,fer,frames,frame_errors\n1.5,0.01,0.1,1000,100\n2.5,1e-4,0.002,50000,100\n"
ARRAYS = ["ebno_db", "ber", "bler", "blocks", "block_errors", "bit_errors", "squared_bit_errors"]
ARRAYS += ["ber_interval", "bler_interval"]


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "paper.csv").write_text(text, "utf-8")
        return e2e.ErrorRates.load(tmp_path / "paper.csv")

    return load


def measured(label="ours", ebno_db=(1, 2, 3), blocks=1000):
    counts = {"block_errors": [100, 0, 0], "bit_errors": [400, 0, 0], "blocks": [blocks, 10, 0]}
    return e2e.ErrorRates(
        ebno_db, **counts, squared_bit_errors=[2000, 0, 0], num_bits=100, label=label, seed=7
    )


def assert_same(first, second):
    for name in [*ARRAYS, "label", "num_bits", "seed"]:
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name), name)


@pytest.mark.parametrize("suffix", ["json", "CSV"])
@hypothesis.given(
    label=st.sampled_from([None, "a, b; c", '"µ" $x^$', "=1+1", "'=x", "-3 dB", "# 1", "a;@b"]),
    ebno_db=st.lists(st.floats(-50, 50), min_size=3, max_size=3),
    blocks=st.integers(100, 2**62),
)
def test_what_is_saved_loads_again(suffix, label, ebno_db, blocks, tmp_path_factory):
    path, rates = tmp_path_factory.getbasetemp() / f"c.{suffix}", measured(label, ebno_db, blocks)
    rates.save(path)
    assert_same(e2e.ErrorRates.load(path), rates)


@hypothesis.settings(max_examples=100)
@hypothesis.given(label=st.text("=+-@＝ \t\r\n;,'\"a", max_size=6))
def test_no_label_starts_a_formula_with_either_separator(label, tmp_path_factory):
    path = tmp_path_factory.getbasetemp() / "formula.csv"
    measured(label).save(path)
    lines = path.read_text("utf-8-sig").splitlines()
    assert len(lines) == 4
    for separator in ",;":
        for row in csv.reader(lines, delimiter=separator):
            assert not any(re.match(r"\s*[-=+@＝]", cell) for cell in row)


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        "Figure 3\n\nEb/N0 (dB);BER;BLER;Blocks;Block errors\n"
        "1,5;0,01;0,1;1.000;100\n2,5;1,0E-04;0,002;50.000;100\n",
        CLEAN.replace("1000,", '"1,000",').replace("50000", "5e4"),
        "#  Es/N0 | Eb/N0 || FRA | FE | BER | FER\n#  (dB) | (dB) || | | |\n"
        "  -1.5 | 1.5 || 1000 | 100 | 1.00e-02 | 0.1\n -0.5 | 2.5 || 50000 | 100 | 1e-4 | 2e-3",
    ],
)
def test_a_published_curve_keeps_its_rates_and_invents_no_counts(text, load):
    curve = load(text)
    assert_same(curve, load(CLEAN))
    assert (curve.label, curve.ber.tolist(), curve.bler[1]) == ("paper", [0.01, 1e-4], 0.002)
    assert curve.required_ebno(ber=1e-3) == pytest.approx(2.0)
    assert np.isnan([*curve.bit_errors, *curve.ber_interval.ravel()]).all()
    np.testing.assert_array_equal(curve.bler_interval[0], measured().bler_interval[0])


@pytest.mark.parametrize("suffix", ["json", "csv"])
def test_a_published_curve_saves_prints_and_plots(suffix, load, tmp_path):
    from matplotlib.figure import Figure

    curve = load("ebno_db,ber,label\n1,0.1,$\\frac$\n2,,\n3,0.001,\n")
    curve.save(tmp_path / f"again.{suffix}")
    assert_same(e2e.ErrorRates.load(tmp_path / f"again.{suffix}"), curve)
    assert "1.000e-03" in repr(curve)
    ax = e2e.plot_error_rates([measured(), curve], Figure().subplots())
    ax.figure.savefig(tmp_path / "both.png", dpi=20)
    assert ax.lines[-1].get_xydata().tolist() == [[1, 0.1], [3, 0.001]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CLEAN.replace("ebno_db", "snr_db"), "must be converted to Eb/N0"),
        ("ebno_db,BER (%)\n1,0.5\n", "needs a header"),
        ("ebno_db,ber\ndB,%\n1,0.5\n", "line 2: `ebno_db` must be a finite number"),
        ("1,0.1\n2,0.01\n", "needs a header"),
        ("ebno_db,ber,ber\n1,0.1,0.2\n", "line 1: 2 columns are `ber`"),
        ("ebno_db,ber\n1,0.1\n1,0.2\n", "must hold one curve"),
        ("ebno_db,ber\n1,-3\n", "`ber` must be from 0 to 1, but at 1 dB it has ber = -3"),
        ("ebno_db,ber\n1,10⁻²\n", "line 2: `ber` must be a finite number"),
        ("ebno_db,ber\n1,\n", "no error rate"),
        (CLEAN.replace("50000", "500"), "`bler` must agree with"),
        ("ebno_db,ber,e2ecomms_format\n1,0.1,4\n", "Upgrade e2ecomms"),
    ],
)
def test_a_bad_table_is_named_with_the_cause(text, cause, load):
    with pytest.raises(ValueError, match=f"Cannot read '.*paper.csv': .*{cause}"):
        load(text)


def test_a_rate_that_was_edited_is_not_passed_over(load, tmp_path):
    measured().save(tmp_path / "ours.csv")
    with pytest.raises(ValueError, match=r"line 2: `ber` is 0\.04, but the counts give 0\.004"):
        load((tmp_path / "ours.csv").read_text().replace(",0.004,", ",0.04,"))


def test_a_label_in_a_code_page_is_not_garbled(tmp_path):
    (tmp_path / "old.csv").write_text("ebno_db,ber,label\n1,0.1,Café\n", "cp1252")
    with pytest.raises(ValueError, match="Save the file as UTF-8"):
        e2e.ErrorRates.load(tmp_path / "old.csv")


def test_json_loads_as_an_editor_saves_it(tmp_path):
    measured("µ").save(path := tmp_path / "ours.json")
    path.write_text(path.read_text("utf-8"), "utf-16", newline="\r\n")
    assert_same(e2e.ErrorRates.load(path), measured("µ"))


def test_every_published_curve_loads(reference):
    files = [
        file for file in (reference / "curves").rglob("*.csv") if "ebno_db" in file.read_text()[:20]
    ]
    assert len(files) > 40
    for file in files:
        table = np.genfromtxt(file, delimiter=",", names=True)
        curve = e2e.ErrorRates.load(file)
        np.testing.assert_array_equal([curve.ebno_db, curve.ber], [table["ebno_db"], table["ber"]])
