"""Counting batches, here or on a cluster, with a checkpoint and a progress bar."""

import contextlib
import functools
import sys
from collections.abc import Callable, Generator, Iterator
from typing import Any

import tensorflow as tf

from ..core import checks
from ..core.files import PathLike
from .batches import Batch, Counts
from .checkpoint import Checkpoint, Point
from .cluster import Cluster, import_ray
from .counters import Counter, FunctionCounter, LinkCounter
from .fingerprint import fingerprint
from .links import LinkLike, gives_llrs, has_users
from .metrics import MetricSums
from .progress import Progress


def optional(check: Callable[..., Any], name: str, value: Any, **limits: Any) -> Any:
    """`None`, or `value` after `check`."""
    return None if value is None else check(name, value, **limits)


class Engine:
    """What `simulate`, `sweep`, `find_ebno` and `compare` share. `call` says which it serves.

    Attributes:
        interrupted: Whether Ctrl-C has ended the block of `running`.
    """

    def __init__(
        self,
        call: str,
        *,
        batch_size: int | None,
        seed: int | None,
        checkpoint: PathLike | None,
        backend: str,
        gpus_per_worker: float,
        label: str | None,
        progress: bool | None,
    ) -> None:
        self.call = call
        self._batch_size = optional(checks.integer, "batch_size", batch_size)
        self._on_ray = checks.choice("backend", backend, ["local", "ray"]) == "ray"
        self._gpus = checks.number("gpus_per_worker", gpus_per_worker, 0)
        if self._gpus and not self._on_ray:
            raise ValueError('`gpus_per_worker` must be 0 unless `backend="ray"`.')
        self.label = optional(checks.instance, "label", label, kind=str)
        self._shown = optional(checks.flag, "progress", progress)
        if self._on_ray:
            import_ray()
        self.counts = Checkpoint(checkpoint, checks.seed(seed), call)
        self.seed, self.interrupted = self.counts.seed, False
        # Workers keep only the latest counter, too.
        self._cluster = functools.lru_cache(1)(lambda counter: Cluster(counter, self._gpus))

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        """Show the bar, and save the counts at the end. Ctrl-C ends the block, and nothing more."""
        self.bar = Progress(self.label, self._shown)
        try:
            with contextlib.closing(self.counts), contextlib.closing(self.bar):
                yield
                self.bar.finish()
        except (KeyboardInterrupt, tf.errors.OpError) as error:
            # When it strikes Python code that a graph has called, TensorFlow wraps it.
            if isinstance(error, tf.errors.OpError) and "KeyboardInterrupt" not in error.message:
                raise
            self.interrupted = True
            print("Interrupted: the result holds what was counted so far.", file=sys.stderr)

    def counter(
        self,
        link: LinkLike,
        first: Point,
        metrics: MetricSums | None = None,
        user: int | None = None,
    ) -> LinkCounter | FunctionCounter:
        """The counter for `link`, whose first point is `first`, if the checkpoint is its own."""
        counter: LinkCounter | FunctionCounter
        if gives_llrs(link):
            counter = LinkCounter(link, self._batch_size, metrics, user)
        else:
            counter = FunctionCounter(link, self._batch_size, self.seed, first.ebno_db)

        def identify() -> dict[str, Any]:
            more: dict[str, Any] = (
                {"metrics": fingerprint(list(metrics.given.values()))["link"]} if metrics else {}
            )
            if has_users(link):
                more |= {"user_bits": list(link.user_bits), "user": user}  # type: ignore[union-attr]
            return {**fingerprint(link), "num_bits": counter.num_bits, **more}

        self.counts.open_for(first.link, identify)
        return counter

    def count(
        self,
        counter: Counter,
        point: Point,
        max_blocks: int,
        *,
        show: Callable[[Counts], None],
        is_enough: Callable[[Counts], bool] = lambda _: False,
    ) -> Counts:
        """Add batches to `point` until they are enough, or it has exactly `max_blocks` blocks."""
        if self.counts[point].blocks >= max_blocks or is_enough(self.counts[point]):
            return self.counts[point]
        done = self.counts[point].blocks
        batches = (
            batch._replace(other_ebno_db=point.other_ebno_db)
            for batch in counter.schedule.batches(self.seed, point.ebno_db, done, max_blocks)
        )
        with counter.states.borrowed(), contextlib.closing(self._run(counter, batches)) as results:
            for counts in results:
                self.counts[point] = total = self.counts[point].plus(counts)
                show(total)
                if is_enough(total):
                    break
        return self.counts[point]

    def _run(self, counter: Counter, batches: Iterator[Batch]) -> Generator[Counts, None, None]:
        return (self._cluster(counter) if self._on_ray else counter).run(batches)
