import random
from collections import Counter, deque
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from experiments.fitting.outcome import Fit, Outcome
from experiments.planning.cell import Cell
from workers.schedule import BATCH_SECONDS, WORKER_LOST, Backlog, Schedule


def backlog(number, replicates, cost=0.01):
    cell = Cell("m", {}, {"method": {}}, "stream", {}, cost)
    return Backlog(number, cell, deque([range(1, replicates + 1)]))


def fits(batch):
    return [Fit(r, 0, batch.backlog.cell.expected_seconds, Outcome({})) for r in batch.replicates]


def test_batches_are_sized_from_the_first_fit():
    schedule = Schedule()
    schedule.load("a", [backlog(1, 1000, 0.125)])
    first = schedule.next_batch()
    schedule.finish(first, fits(first))
    assert (len(first.replicates), len(schedule.next_batch().replicates)) == (1, BATCH_SECONDS * 8)


@pytest.mark.parametrize(("left", "size"), [(10**7, 64), (64_000, 32), (5_000, 16)])
def test_batches_grow_with_the_cluster_and_shrink_near_the_end(left, size):
    schedule = Schedule()
    schedule.load("a", [backlog(1, left + 1, 0.125)])
    schedule.finish(first := schedule.next_batch(), fits(first))
    schedule.pace(1000)
    assert len(schedule.next_batch().replicates) == size


def test_a_cell_goes_on_beside_another_that_still_runs():
    schedule = Schedule()
    schedule.load("a", [backlog(1, 1), backlog(2, 1)])
    first, _ = schedule.next_batch(), schedule.next_batch()
    schedule.finish(first, fits(first))
    schedule.add("a", 1, range(2, 4))
    assert (schedule.next_batch().replicates, schedule.next_batch()) == (range(2, 4), None)


def test_a_late_study_gets_an_even_share():
    schedule, served = Schedule(), Counter()
    schedule.load("early", [backlog(1, 10**6, 3.0)])
    for turn in range(500):
        if turn == 100:
            schedule.load("late", [backlog(2, 10**6)])
            served.clear()
        batch = schedule.next_batch()
        schedule.finish(batch, fits(batch))
        served[batch.study] += sum(fit.seconds for fit in fits(batch))
    assert served["late"] == pytest.approx(served["early"], rel=0.05)


def test_loading_again_leaves_out_what_is_running():
    schedule = Schedule()
    schedule.load("a", [backlog(1, 2)])
    assert schedule.next_batch().replicates == range(1, 2)
    schedule.load("a", [backlog(1, 3)])
    assert schedule.next_batch().replicates == range(2, 3)


@given(st.integers(1, 200), st.sets(st.integers(1, 200), max_size=4), st.integers())
def test_each_fit_ends_once_and_only_the_killers_fail(replicates, killers, seed):
    schedule, ended, order = Schedule(), [], random.Random(seed)
    schedule.load("a", [backlog(1, replicates)])
    running = []
    while not schedule.is_drained("a"):
        running += filter(None, [schedule.next_batch(), schedule.next_batch()])
        batch = running.pop(order.randrange(len(running)))
        if killers & set(batch.replicates):
            ended += schedule.lose(batch, "it died", WORKER_LOST)
        else:
            first_ones = fits(batch)[: order.randint(1, 60)]
            schedule.finish(batch, first_ones)
            ended += first_ones
    assert sorted(fit.replicate for fit in ended) == list(range(1, replicates + 1))
    failed = {fit.replicate for fit in ended if fit.outcome.status == "failed"}
    assert failed == {killer for killer in killers if killer <= replicates}


def test_the_first_batches_are_of_different_methods():
    schedule, backlogs = Schedule(), [backlog(number, 5) for number in range(5)]
    for own, method in zip(backlogs, "aaabc", strict=True):
        own.cell = replace(own.cell, method=method)
    schedule.load("a", backlogs)
    assert "".join(schedule.next_batch().backlog.cell.method for _ in range(5)) == "abcaa"
