import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st

from e2ecomms.simulation.batches import Batch, Schedule, largest_batch


@given(st.integers(1, 40), st.integers(1, 70), st.integers(1, 3), st.data())
def test_a_run_in_two_parts_counts_each_block_of_a_whole_run_once(first, growth, per_example, data):
    schedule = Schedule(first, first * growth, per_example)
    total = data.draw(st.integers(1, 9000))
    cut = data.draw(st.integers(0, total))

    def blocks(start, stop):
        batches = schedule.batches(1, 0.0, start, stop)
        return [(b.offset, b.size, row) for b in batches for row in range(b.start, b.stop)]

    assert blocks(0, cut) + blocks(cut, total) == blocks(0, total)
    assert [offset + row for offset, _, row in blocks(0, total)] == list(range(total))


@given(st.integers(1, 10**7))
def test_a_batch_is_bounded_in_bits(num_bits):
    assert 1 <= largest_batch(num_bits) <= max(2**22 // num_bits, 1)


@pytest.mark.parametrize("schedule", [Schedule.up_to(512), Schedule(16, 2**15)])
def test_a_larger_batch_is_at_most_half_of_what_came_before(schedule):
    for batch in itertools.islice(schedule.batches(1, 0.0, 0, 10**9), 100):
        assert batch.size == schedule.first or batch.size <= batch.offset / 2


def test_integer_seeds_do_not_repeat_in_a_long_run():
    offsets = range(0, 2**32, 2**19)
    assert len({Batch(1, 0.0, at, 2**19, 0, 1).integer_seed() for at in offsets}) == len(offsets)
