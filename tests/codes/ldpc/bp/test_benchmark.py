"""The logic of the benchmark harness. Nothing here depends on how long anything takes."""

import numpy as np
import pytest

from benchmarks import earlier, measure
from benchmarks.__main__ import report, select
from benchmarks.job import Job, LongRun, Unavailable, same_error_rates
from benchmarks.jobs import all_jobs
from benchmarks.table import tables


def test_jobs_are_selected_by_name_or_family():
    jobs = all_jobs()
    assert select(jobs, []) == list(jobs.values())
    assert select(jobs, ["bp-xla"]) == [jobs["bp-xla"]]
    assert [job.name for job in select(jobs, ["bp"])] == ["bp-kernel", "bp-xla", "bp-minsum"]
    with pytest.raises(ValueError, match=r"bp-kernel.*got 'pb'"):
        select(jobs, ["pb"])


def test_sides_take_turns_and_a_shared_one_is_measured_once(monkeypatch):
    monkeypatch.setattr(measure, "TURN_SECONDS", 1e-12)
    calls = []
    first, second = (lambda name=name: lambda: calls.append(name) for name in "ab")
    timings = measure.time_in_turns([first, second, second], rounds=3)
    assert "".join(calls) == "aabb" + "ab" + "ba" + "ab"
    assert [len(timing.seconds) for timing in timings.values()] == [3, 3]


def test_a_long_run_is_warmed_up_by_its_sample():
    calls = []
    run = LongRun(lambda: calls.append("whole") or 7, lambda: calls.append("sample"))
    (timing,) = measure.time_in_turns([lambda: run], rounds=2).values()
    assert calls == ["sample", "whole", "whole"]
    assert (timing.result, timing.first, len(timing.seconds)) == (7, None, 2)


def test_a_ratio_says_when_the_peer_did_only_part_of_the_work(capsys):
    job = Job("job", "work", None, None, 6, lambda *_: "same", peer_share=lambda *_: 0.25)
    report(job, measure.Timing(0, 1, [2]), measure.Timing(0, None, [4]))
    printed = capsys.readouterr().out
    assert "for 25.0% of the work: the ratio is EXTRAPOLATED" in printed
    assert "8.0 x" in printed


@pytest.mark.parametrize(
    ("ours", "theirs", "agreed", "text"),
    [
        ([9, 0], [9, 0], True, "5.0 x (rounds from 4.0 to 9.0), target 6 x: MISSED"),
        ([90, 0], [9, 0], False, "DISAGREE: 90 bit errors in 1 blocks, against 9 in 1"),
        ([0, 0], [0, 0], False, "nothing to compare"),
    ],
)
def test_a_ratio_is_reported_only_for_equal_error_rates(capsys, ours, theirs, agreed, text):
    job = Job("job", "work", None, None, 6, same_error_rates)
    sides = [(ours, [1, 1, 2]), (theirs, [4, 9, 10])]
    row = report(job, *(measure.Timing(np.array(x), 1, times) for x, times in sides))
    assert (row is not None) == agreed
    printed = capsys.readouterr().out
    assert text in printed
    assert ("ratio" in printed) == agreed


def test_the_tables_name_the_instruction_set_and_turn_an_upper_limit_round():
    sides = measure.Timing(0, 1, [3, 3, 3]), measure.Timing(0, 1, [1, 2, 4])
    jobs = [
        Job("a", "first", None, None, 1, lambda *_: "", peer_share=lambda *_: np.float64(0.1)),
        Job("b", "second", None, None, 1.4, lambda *_: "", against="itself", at_most=True),
    ]
    lines = tables([report(job, *sides) for job in jobs], "avx2").splitlines()
    assert lines[0].startswith("| job, with AVX2 | times Sionna's speed |")
    assert lines[2] == "| first (the peer's time is extrapolated) | 6.7 | 3.3 to 13.3 |  |"
    assert lines[-1] == "| second | itself | 1.50 times the time | 0.75 to 3.0 | 1.4, missed |"


def test_without_its_history_an_earlier_commit_is_skipped(monkeypatch, tmp_path):
    monkeypatch.setattr(earlier, "COMMIT", "0" * 40)
    monkeypatch.setattr(earlier, "ROOT", tmp_path)
    with pytest.raises(Unavailable, match="needs git"):
        earlier.earlier(list)()
