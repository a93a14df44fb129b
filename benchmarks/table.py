"""The results of a run as the Markdown tables of `docs/speed.md`."""

import dataclasses
import statistics
from collections.abc import Sequence

from .job import PEER, Job


@dataclasses.dataclass
class Row:
    """A job's ratio in each round, and the peak memory of each side in MB if it was measured."""

    job: Job
    ratios: list[float]
    is_extrapolated: bool
    memory: tuple[float, float] | None = None

    @property
    def ratio(self) -> float:
        return statistics.median(self.ratios)

    @property
    def spread(self) -> str:
        return f"{figure(min(self.ratios))} to {figure(max(self.ratios))}"

    @property
    def meets_target(self) -> bool:
        return self.ratio <= self.job.target if self.job.at_most else self.ratio >= self.job.target


def figure(ratio: float) -> str:
    """About three digits."""
    return f"{ratio:.{2 if ratio < 3 else 1 if ratio < 100 else 0}f}"


def tables(rows: Sequence[Row], instruction_set: str | None) -> str:
    """One table for the jobs against Sionna, and one for the others."""
    names = {"avx2": "AVX2", "avx512": "AVX-512", "portable": "portable code", None: "no kernels"}
    job = f"job, with {names[instruction_set]}"
    first = [[job, f"times {PEER}'s speed", "spread", f"peak MB, ours and {PEER}'s"]]
    second = [[job, "against", "ratio", "spread", "target"]]
    for row in rows:
        work = row.job.work + " (the peer's time is extrapolated)" * row.is_extrapolated
        if row.job.against == PEER:
            memory = "{:.0f}, {:.0f}".format(*row.memory) if row.memory else ""
            first.append([work, figure(row.ratio), row.spread, memory])
        else:
            ratio = f"{figure(row.ratio)} times {'the time' if row.job.at_most else 'the speed'}"
            target = f"{row.job.target:g}{'' if row.meets_target else ', missed'}"
            second.append([work, row.job.against, ratio, row.spread, target])
    return "\n\n".join(_markdown(table) for table in (first, second) if len(table) > 1)


def _markdown(table: list[list[str]]) -> str:
    head, *body = (f"| {' | '.join(cells)} |" for cells in table)
    return "\n".join([head, "|---" * len(table[0]) + "|", *body])
