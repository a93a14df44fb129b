"""Measuring error rates over the SNR, over a setting, or over both."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import keras
import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.files import PathLike
from ..systems import Link
from .axes import checked_points, checked_values, point_key, value_key, value_text
from .batches import COUNT_NAMES, Counts
from .checkpoint import Point
from .engine import Engine, optional
from .error_rates import ErrorRates
from .intervals import block_interval
from .links import (
    LinkLike,
    PlainModel,
    chosen_user,
    esno_minus_ebno,
    gives_llrs,
    has_users,
    parameters,
    require_ebno_input,
    require_swept_noise,
)
from .metrics import MetricLike, MetricSums, named_metrics


def simulate(
    link: LinkLike,
    ebno_db: ArrayLike | None = None,
    *,
    esno_db: ArrayLike | None = None,
    metrics: Sequence[MetricLike] | None = None,
    min_block_errors: int | None = 100,
    max_blocks: int = 1_000_000,
    batch_size: int | None = None,
    seed: int | None = None,
    checkpoint: PathLike | None = None,
    backend: str = "local",
    gpus_per_worker: float = 0,
    target_ber: float | None = None,
    target_bler: float | None = None,
    label: str | None = None,
    progress: bool | None = None,
    user: int | None = None,
) -> ErrorRates:
    """Measure bit and block error rates at each Eb/N0, or at each Es/N0.

    A point ends with the batch that brings it to `min_block_errors`, or at exactly `max_blocks`.
    Ctrl-C ends the sweep and returns what has been counted.

    A link with several users gives results of shape `[users, points]`, with each user's own Eb/N0
    in `user_ebno_db`. Each user must then reach `min_block_errors`, and undercut a target.

    Args:
        link: A `Link`, a Keras model from `[bits, ebno_db]` to LLRs, or a function
            `f(batch_size, ebno_db) -> (bits, decided_bits)` whose results have shape
            `[batch_size, ..., num_bits]`. If the function has an argument `seed`, it gets a new
            integer for each batch. NaN counts as a wrong bit.
        ebno_db: Eb/N0 in dB: a number, a list or an array. Points are run in this order.
        esno_db: Es/N0 in dB, in place of `ebno_db`. Es is the mean energy of a transmitted sample.
        metrics: What else to measure: Keras metrics or functions of `(bits, llr)`, and `"bmi"` or
            `"throughput"`, both in bits per transmitted sample.
        min_block_errors: Wrong blocks to collect at each point. `None` always runs `max_blocks`.
        max_blocks: The most blocks to send at each point.
        batch_size: Examples per batch. By default it follows from the length of a block.
        seed: Fixes the bits, and the draws of every `SeedGenerator` in use. Without it, each
            call differs, and `keras.utils.set_random_seed` repeats them.
        checkpoint: A file that takes the counts every few seconds. If it exists, the sweep goes
            on from there.
        backend: `"local"`, or `"ray"` to spread the batches over a Ray cluster.
        gpus_per_worker: The GPUs of each Ray worker, such as 1 or 0.25. With 0 it sees none.
        target_ber: Once a point falls below this rate, those at a higher SNR are not run.
        target_bler: The same for blocks. If both targets are given, both must be undercut.
        label: The curve's name, in the progress bar and in legends.
        progress: Whether to show a progress bar. By default: in a terminal and in a notebook.
        user: Of several users, the only one to count, from 0. The result is then one curve.

    Example:
        >>> qpsk = e2e.Constellation.qam(2)
        >>> link = e2e.Link(e2e.Mapper(qpsk), e2e.AWGN(), e2e.Demapper(qpsk), num_bits=100)
        >>> rates = e2e.simulate(link, [0, 4], min_block_errors=1000, seed=1)
        >>> rates.ber.round(2)
        array([0.08, 0.01])
    """
    plan = _Plan(ebno_db, esno_db, metrics, min_block_errors, max_blocks, target_ber, target_bler)
    engine = Engine(
        "simulate",
        batch_size=batch_size,
        seed=seed,
        checkpoint=checkpoint,
        backend=backend,
        gpus_per_worker=gpus_per_worker,
        label=label,
        progress=progress,
    )
    curve = _Curve(engine, plan, link, user)
    with engine.running():
        curve.measure()
    if (users := len(curve.lengths)) == 1:
        return _result(engine, plan, [curve], (len(plan.points),), num_bits=curve.lengths[0])
    axis = {"values": range(users), "name": "user", "num_bits": curve.lengths}
    return _result(engine, plan, [curve], (users, len(plan.points)), **axis)


def sweep(
    make_link: Callable[[Any], LinkLike],
    values: Iterable[Any] | Mapping[str, Any],
    *,
    ebno_db: ArrayLike | None = None,
    esno_db: ArrayLike | None = None,
    name: str | None = None,
    metrics: Sequence[MetricLike] | None = None,
    min_block_errors: int | None = 100,
    max_blocks: int = 1_000_000,
    batch_size: int | None = None,
    seed: int | None = None,
    checkpoint: PathLike | None = None,
    backend: str = "local",
    gpus_per_worker: float = 0,
    target_ber: float | None = None,
    target_bler: float | None = None,
    label: str | None = None,
    progress: bool | None = None,
    user: int | None = None,
) -> ErrorRates:
    """Measure error rates over any setting, at one SNR or on a grid with several.

    Each value gets the counts that `simulate` gives for its link with the same seed. Links that
    differ only in the setting therefore see the same bits and noise.

    Args:
        make_link: Takes a value and returns anything that `simulate` takes. It is called when that
            value's turn has come, so it may also change one link and return it each time.
        values: Numbers, text, or tuples of them. Other objects come in a dict, whose keys stand
            for them in the result.
        ebno_db: A number gives results of shape `[values]`, and a list `[values, points]`.
        esno_db: Likewise, in place of `ebno_db`.
        name: The setting's name in tables and on axes. By default, that of `make_link`'s argument.

    The other arguments are those of `simulate`. Links with several users need `user`.

    Example:
        >>> def link(m):
        ...     points = e2e.Constellation.qam(m)
        ...     return e2e.Link(e2e.Mapper(points), e2e.AWGN(), e2e.Demapper(points), num_bits=96)
        >>> rates = e2e.sweep(link, [2, 4], ebno_db=4.0, seed=1)
        >>> rates.name, rates.values, rates.ber.round(2)
        ('m', array([2, 4]), array([0.01, 0.06]))
    """
    if isinstance(make_link, keras.layers.Layer) or not callable(make_link):
        raise TypeError(
            "`make_link` must be a function from a value to a link, got a "
            f"`{type(make_link).__name__}`."
        )
    name = next(iter(parameters(make_link)), "value") if name is None else name
    checks.instance("name", name, str)
    if np.iterable(values) and not isinstance(values, str | Mapping):
        values = [x.tolist() if isinstance(x, np.generic) else x for x in _entries(values)]
    shown = checked_values(values)
    given = values.values() if isinstance(values, Mapping) else values
    plan = _Plan(ebno_db, esno_db, metrics, min_block_errors, max_blocks, target_ber, target_bler)
    engine = Engine(
        "sweep",
        batch_size=batch_size,
        seed=seed,
        checkpoint=checkpoint,
        backend=backend,
        gpus_per_worker=gpus_per_worker,
        label=label,
        progress=progress,
    )
    curves: list[_Curve | None] = [None] * len(shown)
    with engine.running():
        for index, (value, plain) in enumerate(zip(given, shown.tolist(), strict=True)):
            curves[index] = curve = _Curve(engine, plan, make_link(value), user, value_key(plain))
            curve.measure(index, len(shown), f"{name} = {value_text(plain)}, ")
    shape = (len(shown), len(plan.points)) if plan.is_list else (len(shown),)
    num_bits = [curve.lengths[0] if curve else 0 for curve in curves]
    return _result(engine, plan, curves, shape, num_bits=num_bits, values=shown, name=name)


def _entries(values: Iterable[Any]) -> Iterable[Any]:
    return values.numpy() if hasattr(values, "numpy") else values


@dataclasses.dataclass
class _Plan:
    """The points of each curve, what is measured at them, and when to stop."""

    ebno_db: ArrayLike | None
    esno_db: ArrayLike | None
    metrics: Sequence[MetricLike] | None
    min_block_errors: int | None
    max_blocks: int
    target_ber: float | None
    target_bler: float | None

    def __post_init__(self) -> None:
        if (self.ebno_db is None) == (self.esno_db is None):
            raise TypeError("Give exactly one of `ebno_db` and `esno_db`.")
        self.snr_name = "esno_db" if self.ebno_db is None else "ebno_db"
        snr_db = getattr(self, self.snr_name)
        if isinstance(snr_db, tuple) and len(snr_db) == 2:
            raise TypeError(
                f"`{self.snr_name}` must be a number, a list or an array, got the range {snr_db}. "
                f"For these two points, write {list(snr_db)}."
            )
        self.points, self.is_list = checked_points(snr_db, self.snr_name), np.ndim(snr_db) > 0
        if len(set(map(point_key, self.points))) < len(self.points):
            raise ValueError(f"`{self.snr_name}` must hold each point once, got {self.points}.")
        self.named_metrics = named_metrics(self.metrics)
        self.min_block_errors = optional(checks.integer, "min_block_errors", self.min_block_errors)
        self.max_blocks = checks.integer("max_blocks", self.max_blocks)
        self.target_ber = optional(checks.positive, "target_ber", self.target_ber, high=1)
        self.target_bler = optional(checks.positive, "target_bler", self.target_bler, high=1)

    def share_done(self, counts: Counts) -> float:
        """How far a point is on the way to the nearer of its two limits, from 0 to 1."""
        by_errors = _fewest_errors(counts) / self.min_block_errors if self.min_block_errors else 0
        return min(max(by_errors, counts.blocks / self.max_blocks), 1)

    def is_done(self, counts: Counts) -> bool:
        return self.share_done(counts) == 1

    def undercuts_targets(self, counts: Counts, num_bits: int) -> bool:
        rates = counts.bit_errors / (counts.blocks * num_bits), counts.block_errors / counts.blocks
        targets = self.target_ber, self.target_bler
        below = [rate < target for rate, target in zip(rates, targets, strict=True) if target]
        return bool(below) and all(below)


def _fewest_errors(counts: Counts) -> int:
    """The block errors of the user that has the fewest."""
    return min(one.block_errors for one in counts.users or [counts])


class _Curve:
    """One link at the points of a plan. `key` tells it from the other links of its sweep."""

    def __init__(
        self, engine: Engine, plan: _Plan, link: Any, user: int | None, key: str = ""
    ) -> None:
        self._engine, self._plan = engine, plan
        user = chosen_user(link, user, engine.call)
        if plan.snr_name == "ebno_db":
            require_ebno_input(link)
        if len(plan.points) > 1:
            expectation = f"`{plan.snr_name}` must be a single point for this link"
            require_swept_noise(link, f"{expectation}, got {plan.points}")
        # A point is counted under its Eb/N0, unless the link takes Es/N0 itself.
        shift = esno_minus_ebno(link) if plan.snr_name == "esno_db" else 0.0
        self.points = [Point(key, point_key(snr_db - (shift or 0))) for snr_db in plan.points]
        self.ebno_db = [math.nan if shift is None else point.ebno_db for point in self.points]
        self._sums, self._samples = _metrics_of(link, plan.named_metrics)
        self._counter: Any = engine.counter(link, self.points[0], self._sums, user)
        self.lengths: list[int] = self._counter.lengths
        self.user_ebno_db = None
        if has_users(link):
            self.user_ebno_db = link.user_ebno_db(self.ebno_db)[... if user is None else [user]]

    def measure(self, index: int = 0, curves: int = 1, prefix: str = "") -> None:
        """Run the points. The arguments place this curve in the progress bar."""
        plan, ceiling = self._plan, math.inf

        def show(at: int, counts: Counts) -> None:
            share = (index + (at + plan.share_done(counts)) / len(plan.points)) / curves
            text = f"{_fewest_errors(counts):,} errors in {counts.blocks:,} blocks"
            self._engine.bar.show(share, f"{prefix}{plan.points[at]:g} dB: {text}")

        for at, point in enumerate(self.points):
            if point.ebno_db < ceiling:
                counts = self._engine.count(
                    self._counter,
                    point,
                    plan.max_blocks,
                    show=functools.partial(show, at),
                    is_enough=plan.is_done,
                )
                if all(map(plan.undercuts_targets, counts.users or [counts], self.lengths)):
                    ceiling = point.ebno_db
        self._counter = None  # A long sweep must not keep the graphs of all its links.

    def metrics(self, counts: Counts, num_bits: int) -> dict[str, np.ndarray]:
        """For each metric that was measured: its value, and its lower and upper limits."""
        found = self._sums.estimates(counts.blocks, counts.sums) if self._sums else {}
        for name, metric in self._plan.named_metrics.items():
            if isinstance(metric, str) and counts.blocks:
                if metric == "throughput":
                    right, blocks = np.array([[counts.blocks - counts.block_errors], counts[:1]])
                    found[name] = np.append(right / blocks, block_interval(right, blocks))
                found[name] = num_bits / self._samples * found[name]
        return found


def _metrics_of(link: LinkLike, metrics: dict[str, Any]) -> tuple[MetricSums | None, float]:
    """The sums that the metrics need, and the link's samples per block if they need those."""
    if not metrics:
        return None, math.nan
    if not gives_llrs(link):
        raise TypeError("`metrics` must be left out for a function, which gives no LLRs.")
    per_sample = [metric for metric in metrics.values() if isinstance(metric, str)]
    if not isinstance(link, Link):
        if per_sample:
            raise TypeError(
                f"`metrics` must be Keras metrics for a plain model, got {per_sample[0]!r}. Only a "
                "`Link` tells how many samples it sends."
            )
        return MetricSums(metrics, PlainModel(link).num_bits), math.nan
    samples = link.samples_per_block() if per_sample else math.nan
    return MetricSums(metrics, *link.user_bits), samples


def _result(
    engine: Engine,
    plan: _Plan,
    curves: Sequence[_Curve | None],
    shape: tuple[int, ...],
    **more: Any,
) -> ErrorRates:
    """The counts of all curves, with a row for each user. One that Ctrl-C left out is `None`."""
    rows = [(c, user) for c in curves for user in range(len(c.lengths) if c else 1)]
    grid = len(rows), len(plan.points)
    counted = np.zeros((len(COUNT_NAMES), *grid), np.int64)
    metrics = {name: np.full((*grid, 3), np.nan) for name in plan.named_metrics}
    ebno_db, user_ebno_db = np.full((2, *grid), np.nan)
    for row, (curve, user) in enumerate(rows):
        if curve is None:
            continue
        if curve.user_ebno_db is not None:
            user_ebno_db[row] = curve.user_ebno_db[user]
            more["user_ebno_db"] = user_ebno_db.reshape(shape)
        for at, point in enumerate(curve.points):
            counts = engine.counts[point].of_user(user)
            counted[:, row, at], ebno_db[row, at] = counts[:4], curve.ebno_db[at]
            for name, estimate in curve.metrics(counts, curve.lengths[user]).items():
                metrics[name][row, at] = estimate
    is_fixed = "values" in more and len(shape) == 1
    snr: dict[str, Any] = {"ebno_db": ebno_db.reshape(shape)}
    snr[plan.snr_name] = plan.points[0] if is_fixed else plan.points
    return ErrorRates(
        **snr,
        **dict(zip(COUNT_NAMES, counted.reshape(-1, *shape), strict=True)),
        metrics={name: found[..., 0].reshape(shape) for name, found in metrics.items()},
        metric_intervals={n: found[..., 1:].reshape(*shape, 2) for n, found in metrics.items()},
        label=engine.label,
        seed=engine.seed,
        **more,
    )
