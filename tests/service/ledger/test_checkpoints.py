"""Cells that run until they are precise enough, on fits whose errors are known."""

import random

from experiments.fitting.outcome import Fit, Outcome, Quantity
from experiments.spec.study import Extension
from service.ledger import fits, progress, studies
from service.ledger.cells import read_cells
from tests.support import small_study
from workers.packing import Packed


def rule(most=40, **until):
    return {"min": 4, "max": most, "until": until or {"bias_mcse": 0.3}}


def fit(cell, replicate):
    """Errors of ±1 at T = 10, and of ±2 at T = 20. The log-likelihood hardly varies."""
    error = (-1) ** replicate * cell.columns["T"] / 10
    found = {
        "state_variance": Quantity(1.4 + error, None, 1.4),
        "log_likelihood": Quantity(error / 99),
    }
    return Fit(replicate, 0, 0.1, Outcome(found))


def submit(database, replicates):
    study = small_study(methods=[{"name": "kalman"}], grid={"T": [10, 20]}, replicates=replicates)
    return studies.submit(database, study)


def run(database, study, seed=0):
    """In batches of any order and size. Returns each cell's fits, and the study's notes."""
    order = random.Random(seed)
    while (now := progress.of_study(database, study)).study.state != "finished":
        assert now.fit_runs == now.fits
        stored = order.choice([s for s in read_cells(database, study) if s.done < s.replicates])
        missing = [number for part in fits.missing(database, stored) for number in part]
        batch = order.sample(missing, order.randint(1, len(missing)))
        fits.record(database, study, {stored.id: [fit(stored.cell, number) for number in batch]})
    return [stored.done for stored in read_cells(database, study)], now.study.notes


def test_each_cell_stops_at_its_own_checkpoint_in_any_order(database):
    # The checkpoints are 4, 6, 9, 14, 21, 32, 48. The errors, 1/√(n − 1) and twice that, pass 0.3
    # at 13 and at 46.
    for seed in range(2):
        assert run(database, submit(database, rule(most=99)), seed) == ([14, 48], [])


def test_a_cell_at_its_max_is_named_and_can_go_on_as_if_it_had_not_stopped(database):
    done, (note,) = run(database, study := submit(database, rule()))
    assert (done, "reached the `max` of 40" in note) == ([14, 40], True)
    studies.extend(database, study, Extension(replicates=99))
    assert run(database, study) == ([14, 48], [])
    studies.extend(database, study, Extension.read({"replicates": rule(99, bias_mcse=0.25)}))
    assert run(database, study) == ([21, 72], [])


def test_a_cell_goes_on_while_another_has_not_begun(database):
    study = submit(database, rule())
    first, _ = read_cells(database, study)
    made = Packed.of([fit(first.cell, number) for number in range(1, 5)])
    assert fits.store(database, study, {first.id: [made]}) == (False, {first.id: range(5, 7)})


def test_a_named_quantity_alone_counts(database):
    chosen = rule(bias_mcse=0.3, quantity="log_likelihood")
    assert run(database, submit(database, chosen)) == ([4, 4], [])


def test_a_target_that_a_method_cannot_have_is_named(database):
    done, (note,) = run(database, submit(database, rule(coverage_mcse=0.01)))
    assert (done, "yields no coverage_mcse for state_variance" in note) == ([4, 4], True)
