"""What `simulate` itself costs for each batch, here and on Ray: `python -m benchmarks.cluster`."""

import os
import statistics
import time
from collections.abc import Callable, Iterator
from unittest import mock

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "2")

import tensorflow as tf

import e2ecomms as e2e
from e2ecomms.simulation import cluster
from e2ecomms.simulation.batches import Batch, Counts
from e2ecomms.simulation.counters import LinkCounter

ROUNDS, WORKERS = 5, 100


def seconds_per_batch(run: Callable[[Iterator[Batch]], Iterator[Counts]], count: int) -> float:
    """The median CPU time of this process, with all its threads. The first round warms up."""
    rounds = []
    for _ in range(1 + ROUNDS):
        start = time.process_time()
        counted = sum(c.blocks for c in run(Batch(1, 0.0, i, 1, 0, 1) for i in range(count)))
        rounds.append((time.process_time() - start) / counted)
    return statistics.median(rounds[1:])


def main() -> None:
    # One bit through a link that does nothing: all that is left is overhead.
    counter = LinkCounter(e2e.Link(tf.identity, tf.identity, tf.identity, num_bits=1), 1)
    local = seconds_per_batch(lambda batches: map(counter, batches), 1000)
    ray = cluster.Cluster(counter)
    with mock.patch.object(cluster, "_SECONDS_PER_TASK", 0):
        alone = seconds_per_batch(ray.run, 300)
    grouped = seconds_per_batch(ray.run, 4000)
    load = WORKERS * alone / cluster._SECONDS_PER_TASK
    print(f"local                      {1e3 * local:.3f} ms of CPU per batch")
    print(f"Ray, one batch in a task   {1e3 * alone:.3f} ms of the driver's CPU per batch")
    print(f"Ray, short batches grouped {1e3 * grouped:.3f} ms of the driver's CPU per batch")
    print(f"{WORKERS} workers would keep {load:.0%} of one core of the driver busy")


if __name__ == "__main__":
    main()
