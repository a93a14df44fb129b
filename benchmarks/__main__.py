"""Measure e2ecomms and Sionna in one run, and print the tables of `docs/speed.md`."""

import argparse
import functools
import importlib.metadata
import itertools
import os
import statistics
import sys
import time
from concurrent.futures import ThreadPoolExecutor

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "2")

import e2ecomms as e2e

from .job import Disagreement, Job, Unavailable
from .jobs import all_jobs
from .measure import Timing, peak_memory, time_in_turns
from .table import Row, figure, tables


def select(jobs: dict[str, Job], names: list[str]) -> list[Job]:
    """The jobs with these names or in these families, or all of them."""
    known = {*jobs, *(name.split("-")[0] for name in jobs)}
    if unknown := [name for name in names if name not in known]:
        raise ValueError(f"a job must be one of {', '.join(sorted(known))}, got {unknown[0]!r}")
    return [job for name, job in jobs.items() if not names or {name, name.split("-")[0]} & {*names}]


def report(job: Job, ours: Timing, peer: Timing) -> Row | None:
    """Print a job's times and ratio. `None` if the results disagree."""
    print(f"\n{job.name}: {job.work}")
    try:
        print(f"  results   {job.check(ours.result, peer.result)}")
    except Disagreement as error:
        print(f"  results   DISAGREE: {error}")
        return None
    share = job.peer_share(ours.result, peer.result)
    ratios = [b / share / a for a, b in zip(ours.seconds, peer.seconds, strict=True)]
    row = Row(job, [1 / ratio for ratio in ratios] if job.at_most else ratios, bool(share != 1))
    mine, theirs = (1e3 * statistics.median(side.seconds) for side in (ours, peer))
    note = "" if share == 1 else f" for {share:.1%} of the work: the ratio is EXTRAPOLATED"
    print(f"  time      {mine:.1f} ms, against {theirs:.1f} ms for {job.against}{note}")
    if ours.first and peer.first:
        print(f"  first run {ours.first:.2f} s, against {peer.first:.2f} s")
    print(
        f"  ratio     {figure(row.ratio)} x (rounds from {row.spread}), target "
        f"{'at most ' * job.at_most}{job.target:g} x: {'met' if row.meets_target else 'MISSED'}"
    )
    return row


def main(arguments: list[str] | None = None) -> int:
    """Returns 1 if results disagree. A missed target is only printed: machines differ."""
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("jobs", nargs="*", help=f"jobs or families: {', '.join(all_jobs())}")
    parser.add_argument("--rounds", type=int, default=9, help="turns for each side (default 9)")
    parser.add_argument("--no-memory", action="store_true", help="skip the peak memory")
    options = parser.parse_args(arguments)
    if options.rounds < 1:
        parser.error(f"--rounds must be at least 1, got {options.rounds}")
    try:
        jobs = select(all_jobs(), options.jobs)
        peer = importlib.metadata.version("sionna-no-rt")
    except ValueError as error:
        parser.error(str(error))
    except importlib.metadata.PackageNotFoundError:
        parser.error("Sionna is missing: pip install --no-deps sionna-no-rt==1.2.2")

    print(f"e2ecomms {e2e.__version__}, in up to {options.rounds} rounds")
    print(f"The peer is Sionna {peer}, unless a job names another.")
    print(f"kernels: {e2e.kernel_info()}", flush=True)
    memory = functools.cache(peak_memory)
    rows, start = [], time.monotonic()
    for _, group in itertools.groupby(jobs, lambda job: job.peer):
        alike = list(group)
        try:
            timings = time_in_turns([alike[0].peer, *(job.ours for job in alike)], options.rounds)
        except Unavailable as reason:
            print(f"\n{', '.join(job.name for job in alike)}: SKIPPED, since {reason}.")
            continue
        for job in alike:
            rows.append(row := report(job, timings[job.ours], timings[job.peer]))
            if row and job.memory and not options.no_memory:
                with ThreadPoolExecutor(2) as pool:  # Nothing is being timed.
                    mine, theirs = (peak / 1e6 for peak in pool.map(memory, (job.ours, job.peer)))
                row.memory = mine, theirs
                print(f"  memory    {mine:.0f} MB more at the peak, against {theirs:.0f} MB")
        print(f"  so far    {(time.monotonic() - start) / 60:.1f} min", flush=True)
    print(f"\n{tables([row for row in rows if row], e2e.kernel_info()['instruction_set'])}")
    return 0 if all(rows) else 1


if __name__ == "__main__":
    sys.exit(main())
