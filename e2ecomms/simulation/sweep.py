"""Measuring error rates over Eb/N0."""

import contextlib
import dataclasses
import sys
from collections.abc import Callable, Iterator
from typing import Any

import tensorflow as tf
from numpy.typing import ArrayLike

from ..core import checks
from ..core.files import PathLike
from ..systems import Link
from .batches import Counts, point_key
from .cluster import Cluster, import_ray
from .counters import Counter, FunctionCounter, LinkCounter, check_function
from .error_rates import ErrorRates, checked_points
from .ledger import Ledger
from .progress import Progress


def simulate(
    link: Any,
    ebno_db: ArrayLike,
    *,
    min_block_errors: int | None = 100,
    max_blocks: int = 1_000_000,
    batch_size: int | None = None,
    seed: int | None = None,
    checkpoint: PathLike | None = None,
    backend: str = "local",
    target_ber: float | None = None,
    target_bler: float | None = None,
    label: str | None = None,
    progress: bool | None = None,
) -> ErrorRates:
    """Measure bit and block error rates at each Eb/N0.

    A point ends with the batch that brings it to `min_block_errors`, or at exactly `max_blocks`.
    Ctrl-C ends the sweep and returns what has been counted.

    Args:
        link: A `Link`, or a function `f(batch_size, ebno_db) -> (bits, decided_bits)` whose
            results have shape `[batch_size, ..., num_bits]`. If it has an argument `seed`, it gets
            a new integer for each batch. NaN counts as a wrong bit.
        ebno_db: Eb/N0 in dB: a number, a list or an array. Points are run in this order.
        min_block_errors: Wrong blocks to collect at each point. `None` always runs `max_blocks`.
        max_blocks: The most blocks to send at each point.
        batch_size: Examples per batch. By default it follows from the length of a block.
        seed: Fixes the bits, and the draws of every `SeedGenerator` in use. Without it, each
            call differs, and `keras.utils.set_random_seed` repeats them.
        checkpoint: A file that takes the counts every few seconds. If it exists, the sweep goes
            on from there.
        backend: `"local"`, or `"ray"` to spread the batches over a Ray cluster.
        target_ber: Once a point falls below this rate, those at a higher Eb/N0 are not run.
        target_bler: The same for blocks. If both targets are given, both must be undercut.
        label: The curve's name, in the progress bar and in legends.
        progress: Whether to show a progress bar. By default: in a terminal and in a notebook.

    Example:
        >>> qpsk = e2e.Constellation.qam(2)
        >>> link = e2e.Link(e2e.Mapper(qpsk), e2e.AWGN(), e2e.Demapper(qpsk), num_bits=100)
        >>> rates = e2e.simulate(link, [0, 4], min_block_errors=1000, seed=1)
        >>> rates.ber.round(2)
        array([0.08, 0.01])
    """
    points = _sweep_points(link, ebno_db)
    rule = _StoppingRule(
        _optional(checks.integer, "min_block_errors", min_block_errors),
        checks.integer("max_blocks", max_blocks),
        _optional(checks.positive, "target_ber", target_ber, high=1),
        _optional(checks.positive, "target_bler", target_bler, high=1),
    )
    batch_size = _optional(checks.integer, "batch_size", batch_size)
    seed = checks.seed(seed)
    checks.choice("backend", backend, ["local", "ray"])
    label = _optional(checks.instance, "label", label, kind=str)
    progress = _optional(checks.flag, "progress", progress)
    if backend == "ray":
        import_ray()

    keys = [point_key(point) for point in points]
    ledger = Ledger(checkpoint, seed)
    counter: Counter
    if isinstance(link, Link):
        counter = LinkCounter(link, batch_size)
    else:
        counter = FunctionCounter(link, batch_size, ledger.seed, keys[0])
    ledger.open_for(link, counter.num_bits)

    with (
        _until_interrupted(),
        contextlib.closing(ledger),
        contextlib.closing(Progress(len(keys), label, progress)) as bar,
        counter.states.borrowed(),
    ):
        run = Cluster(counter).run if backend == "ray" else counter.run
        ceiling = max(keys)
        for index, key in enumerate(keys):
            if key > ceiling:
                continue
            done = ledger[key].blocks
            batches = counter.schedule.batches(ledger.seed, key, done, rule.max_blocks)
            with contextlib.closing(run(batches)) as results:
                while rule.share_done(ledger[key]) < 1:
                    ledger.add(key, next(results))
                    bar.show(index + rule.share_done(ledger[key]), key, ledger[key])
            if rule.undercuts_targets(ledger[key], counter.num_bits):
                ceiling = key
        bar.finish()
    columns = {name: [getattr(ledger[key], name) for key in keys] for name in Counts._fields}
    return ErrorRates(points, **columns, num_bits=counter.num_bits, label=label, seed=ledger.seed)


@dataclasses.dataclass(frozen=True)
class _StoppingRule:
    min_block_errors: int | None
    max_blocks: int
    target_ber: float | None
    target_bler: float | None

    def share_done(self, counts: Counts) -> float:
        """How far a point is on the way to the nearer of its two limits, from 0 to 1."""
        by_errors = counts.block_errors / self.min_block_errors if self.min_block_errors else 0
        return min(max(by_errors, counts.blocks / self.max_blocks), 1)

    def undercuts_targets(self, counts: Counts, num_bits: int) -> bool:
        rates = counts.bit_errors / (counts.blocks * num_bits), counts.block_errors / counts.blocks
        targets = self.target_ber, self.target_bler
        below = [rate < target for rate, target in zip(rates, targets, strict=True) if target]
        return bool(below) and all(below)


def _optional(check: Callable[..., Any], name: str, value: Any, **limits: Any) -> Any:
    return None if value is None else check(name, value, **limits)


def _sweep_points(link: Any, ebno_db: ArrayLike) -> list[float]:
    """The points, if `link` can be swept over them."""
    if isinstance(ebno_db, tuple) and len(ebno_db) == 2:
        raise TypeError(
            f"`ebno_db` must be a number, a list or an array, got the range {ebno_db}. For these "
            f"two points, write {list(ebno_db)}."
        )
    points = checked_points(ebno_db)
    if len(set(map(point_key, points))) < len(points):
        raise ValueError(f"`ebno_db` must hold each point once, got {points}.")
    if not isinstance(link, Link):
        check_function(link)
    elif len(points) > 1 and not link.channel_takes_no:
        raise ValueError(
            f"`ebno_db` must be a single point for this link, got {points}. No layer of its "
            "channel takes `no`, so the noise would be the same at every point. Add an `AWGN` to "
            "the channel, or change the channel's own setting between calls."
        )
    return points


@contextlib.contextmanager
def _until_interrupted() -> Iterator[None]:
    """Let Ctrl-C end the block, and nothing more."""
    try:
        yield
    except (KeyboardInterrupt, tf.errors.OpError) as error:
        # When it strikes Python code that a graph has called, TensorFlow wraps it.
        if isinstance(error, tf.errors.OpError) and "KeyboardInterrupt" not in error.message:
            raise
        print("Interrupted: the result holds what was counted so far.", file=sys.stderr)
