"""The Eb/N0 that a link needs for an error rate, and the gain of one link over another."""

import dataclasses
import warnings
from collections.abc import Mapping
from typing import Any

from ..core import checks
from ..core.files import PathLike
from . import crossings
from .axes import point_key
from .batches import COUNT_NAMES, Counts
from .checkpoint import Point
from .counters import Counter
from .crossings import Estimate, Paired, Target
from .engine import Engine
from .error_rates import ErrorRates
from .interpolation import one_target
from .links import (
    LinkLike,
    chosen_user,
    gives_llrs,
    has_users,
    require_ebno_input,
    require_swept_noise,
)
from .pairs import PairCounter, unpaired


@dataclasses.dataclass(frozen=True)
class RequiredEbNo:
    """What `find_ebno` returns. `float(result)` is `ebno_db`.

    Attributes:
        ebno_db: The Eb/N0 in dB at which the error rate falls to the target.
        interval: Its 95 % limits.
        rates: All points that were run, to plot or to save.

    Example:
        >>> rates = e2e.ErrorRates(
        ...     2.0, blocks=900, block_errors=9, bit_errors=9, squared_bit_errors=9, num_bits=8
        ... )
        >>> e2e.RequiredEbNo(2.0, (1.9, 2.1), rates)
        2.000 dB (1.900 to 2.100)
    """

    ebno_db: float
    interval: tuple[float, float]
    rates: ErrorRates

    def __float__(self) -> float:
        return self.ebno_db

    def __repr__(self) -> str:
        return _with_limits(self.ebno_db, self.interval)


@dataclasses.dataclass(frozen=True)
class Comparison:
    """What `compare` returns. `float(result)` is `gain_db`.

    Attributes:
        gain_db: The Eb/N0 that `baseline` needs, less that which `link` needs.
        interval: Its 95 % limits, which allow for the shared bits and noise.
        baseline: The Eb/N0 that the baseline needs. Its own interval may be wider than the gain's.
        link: The same for the link.

    Example:
        >>> e2e.Comparison(0.5, (0.45, 0.55), baseline=None, link=None)
        0.500 dB (0.450 to 0.550)
    """

    gain_db: float
    interval: tuple[float, float]
    baseline: RequiredEbNo
    link: RequiredEbNo

    def __float__(self) -> float:
        return self.gain_db

    def __repr__(self) -> str:
        return _with_limits(self.gain_db, self.interval)


def find_ebno(
    link: LinkLike,
    *,
    ber: float | None = None,
    bler: float | None = None,
    precision_db: float = 0.05,
    start_db: float = 0.0,
    max_blocks: int = 100_000_000,
    batch_size: int | None = None,
    seed: int | None = None,
    checkpoint: PathLike | None = None,
    backend: str = "local",
    gpus_per_worker: float = 0,
    label: str | None = None,
    progress: bool | None = None,
    user: int | None = None,
) -> RequiredEbNo:
    """Find the Eb/N0 at which a link's error rate falls to a target.

    A bisection with few errors brackets the crossing. Most blocks then go to one point next to it,
    until the 95 % interval is narrow enough. Half the `precision_db` takes four times the blocks.

    Args:
        link: Anything that `simulate` takes. Its error rate must fall as Eb/N0 rises.
        ber: The target, as a bit error rate.
        bler: Or as a block error rate.
        precision_db: The largest distance from the result to either end of its interval.
        start_db: Where the search begins. It goes from -50 to 100 dB.
        max_blocks: The most blocks at any one point. If they are too few for `precision_db`, a
            warning comes with the wider interval.
        user: Of several users, the one whose error rate counts. The result is still the link's
            Eb/N0, which `link.user_ebno_db` converts.

    The other arguments are those of `simulate`. Ctrl-C returns the estimate so far, if any.

    Raises:
        ValueError: The link does not reach the target, or `max_blocks` is too few for an estimate.

    Example:
        >>> qpsk = e2e.Constellation.qam(2)
        >>> link = e2e.Link(e2e.Mapper(qpsk), e2e.AWGN(), e2e.Demapper(qpsk), num_bits=100)
        >>> round(e2e.find_ebno(link, ber=1e-2, precision_db=0.02, seed=1).ebno_db, 1)
        4.3
    """
    engine = Engine(
        "find_ebno",
        batch_size=batch_size,
        seed=seed,
        checkpoint=checkpoint,
        backend=backend,
        gpus_per_worker=gpus_per_worker,
        label=label,
        progress=progress,
    )
    search = _Search(engine, {"link": link}, ber, bler, precision_db, start_db, max_blocks, user)
    return search.required(search.run(), 0, label)


def compare(
    baseline: LinkLike,
    link: LinkLike,
    *,
    ber: float | None = None,
    bler: float | None = None,
    precision_db: float = 0.05,
    start_db: float = 0.0,
    max_blocks: int = 100_000_000,
    batch_size: int | None = None,
    seed: int | None = None,
    checkpoint: PathLike | None = None,
    backend: str = "local",
    gpus_per_worker: float = 0,
    label: str | None = None,
    progress: bool | None = None,
    user: int | None = None,
) -> Comparison:
    """Measure the gain in dB of `link` over `baseline` at a target error rate.

    Both get the same bits, fading and noise, the noise scaled to each one's own crossing. The more
    alike they fail, the fewer blocks the gain needs. Links whose blocks differ in length share no
    draws, and the interval is then that of two independent runs.

    Args:
        baseline: Anything that `simulate` takes.
        link: Likewise. The gain is positive if it needs less Eb/N0.
        precision_db: The largest distance from the gain to either end of its interval.

    The other arguments are those of `find_ebno`.

    Example:
        >>> def link(m):
        ...     points = e2e.Constellation.qam(m)
        ...     return e2e.Link(e2e.Mapper(points), e2e.AWGN(), e2e.Demapper(points), num_bits=96)
        >>> round(e2e.compare(link(4), link(2), ber=1e-2, precision_db=0.2, seed=1).gain_db)
        4
    """
    engine = Engine(
        "compare",
        batch_size=batch_size,
        seed=seed,
        checkpoint=checkpoint,
        backend=backend,
        gpus_per_worker=gpus_per_worker,
        label=label,
        progress=progress,
    )
    links = {"baseline": baseline, "link": link}
    search = _Search(engine, links, ber, bler, precision_db, start_db, max_blocks, user)
    estimate = search.run()
    gain_db = estimate.ebno_db[0] - estimate.ebno_db[1]
    each = [search.required(estimate, index, name) for index, name in enumerate(links)]
    return Comparison(gain_db, _limits(gain_db, estimate.half_width), *each)


class _Search:
    """Runs the steps of `crossings` on one link, or on a pair."""

    def __init__(
        self,
        engine: Engine,
        links: Mapping[str, LinkLike],
        ber: float | None,
        bler: float | None,
        precision_db: float,
        start_db: float,
        max_blocks: int,
        user: int | None,
    ) -> None:
        self._engine, self._names = engine, list(links)
        rate, value = one_target(ber, bler)
        if value >= (highest := 0.5 if rate == "ber" else 1):
            raise ValueError(f"`{rate}` must be below {highest}, got {value}.")
        self._precision_db = checks.positive("precision_db", precision_db)
        reach = crossings.LOWEST_DB, crossings.HIGHEST_DB
        self._start_db = point_key(checks.number("start_db", start_db, *reach))
        self._max_blocks = checks.integer("max_blocks", max_blocks)
        for name, link in links.items():
            gives_llrs(link, name)
            require_ebno_input(link)
            require_swept_noise(link, f"`{name}` must depend on Eb/N0")
        self._links: list[Any] = list(links.values())
        # A link with one user may be compared with any user of another.
        has_any = any(map(has_users, self._links))
        self._users = [
            chosen_user(link, user, engine.call) if has_users(link) or not has_any else None
            for link in self._links
        ]
        self._counters = [
            engine.counter(link, Point(name, self._start_db), user=own)
            for (name, link), own in zip(links.items(), self._users, strict=True)
        ]
        self._targets = [Target(rate, value, counter.num_bits) for counter in self._counters]
        self._pair = PairCounter(*self._counters) if len(links) == 2 else None
        self._latest: dict[Point, Counts] = {}
        self._estimate: Estimate | None = None

    def run(self) -> Estimate:
        """The last estimate."""
        with self._engine.running():
            windows = [self._bracket(index) for index in range(len(self._names))]
            limits = self._precision_db, self._max_blocks
            for estimate in crossings.refine(self._measure, self._targets, windows, *limits):
                self._estimate = estimate
        if self._estimate is None:
            if self._engine.interrupted:
                raise KeyboardInterrupt
            raise ValueError(
                f"`max_blocks` must allow some tens of errors near {self._targets[0]}, got "
                f"{self._max_blocks:,}."
            )
        if self._estimate.half_width > self._precision_db and not self._engine.interrupted:
            warnings.warn(
                f"With `max_blocks={self._max_blocks}`, the precision is "
                f"{self._estimate.half_width:.2g} dB and not {self._precision_db:g} dB.",
                RuntimeWarning,
                stacklevel=3,
            )
        return self._estimate

    def _bracket(self, index: int) -> crossings.Window:
        def measure(ebno_db: float, blocks: int) -> Counts:
            return self._count(self._counters[index], Point(self._names[index], ebno_db), blocks)

        return crossings.bracket(measure, self._targets[index], self._start_db, self._max_blocks)

    def _measure(self, ebno_db: list[float], blocks: int) -> Paired:
        if self._pair is None:
            return Paired([self._count(self._counters[0], Point("link", ebno_db[0]), blocks)])
        counts = self._count(self._pair, Point("pair", ebno_db[0], ebno_db[1]), blocks)
        return unpaired(counts, self._targets[0].name)

    def _count(self, counter: Counter, point: Point, blocks: int) -> Counts:
        def show(counts: Counts) -> None:
            text = (
                f"{point.ebno_db:g} dB: {counts.block_errors:,} errors in {counts.blocks:,} blocks"
            )
            share = (self._precision_db / self._estimate.half_width) ** 2 if self._estimate else 0
            self._engine.bar.show(min(share, 1), text)

        so_far, saved = self._latest.get(point, Counts()), self._engine.counts
        if so_far.blocks < blocks:
            blocks = min(counter.schedule.rounded_up(blocks), self._max_blocks)
            step = point._replace(up_to=blocks)
            if saved[step].blocks < so_far.blocks:
                saved[step] = so_far
            self._latest[point] = self._engine.count(counter, step, blocks, show=show)
        return self._latest[point]

    def required(self, estimate: Estimate, index: int, label: str | None) -> RequiredEbNo:
        """The result for one of the links."""
        curve: dict[float, Counts] = {}
        for point, counts in self._latest.items():
            if point.other_ebno_db is not None:
                at = (point.ebno_db, point.other_ebno_db)[index]
                counts = unpaired(counts, "ber").counts[index]
            elif point.link == self._names[index]:
                at = point.ebno_db
            else:
                continue
            # Runs at one Eb/N0 may share their draws, so they are not added up.
            curve[at] = max(counts, curve.get(at, Counts()))
        points, user = sorted(curve), self._users[index]
        rates = ErrorRates(
            points,
            **{name: [getattr(curve[at], name) for at in points] for name in COUNT_NAMES},  # type: ignore[arg-type]
            num_bits=self._targets[index].num_bits,
            label=label,
            seed=self._engine.seed,
            user_ebno_db=None if user is None else self._links[index].user_ebno_db(points)[user],
        )
        ebno_db = estimate.ebno_db[index]
        return RequiredEbNo(ebno_db, _limits(ebno_db, estimate.half_widths[index]), rates)


def _limits(value: float, half_width: float) -> tuple[float, float]:
    return value - half_width, value + half_width


def _with_limits(value: float, limits: tuple[float, float]) -> str:
    return f"{value:.3f} dB ({limits[0]:.3f} to {limits[1]:.3f})"
