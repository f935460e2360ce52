import math

import pytest

from experiments.fitting.outcome import Curve, Fit, Outcome, Quantity
from service.tracking import environment
from service.tracking.content import cell_run, fit_run
from tests.service.live import experiment_runs, mlflow_get
from tests.support import planned, small_study

pytestmark = pytest.mark.xdist_group("service")


def run_of(replicate, outcome):
    parent = cell_run(planned(small_study())[0].cells[0])
    return fit_run(parent, "parent", Fit(replicate, 7, 0.1, outcome))


def test_long_series_are_thinned_and_likelihood_curves_are_not():
    values = list(range(1, 1001))
    curves = [Curve("c", axis, values, values) for axis in ("time", "iteration", "phi")]
    points = run_of(1, Outcome({}, curves)).points
    for axis, count in (("time", 200), ("iteration", 200), ("phi", 1000)):
        kept = [point for point in points if point.key == f"curve/c/{axis}"]
        assert (len(kept), kept[0].step, kept[-1].step) == (count, 1, 1000)
        assert all(point.value == point.step for point in kept)


def test_runs_written_in_bulk_equal_those_sent_to_the_server_and_are_not_doubled(service):
    environment.prepare()
    from service.tracking.tracker import Tracker

    quantities = {"a": Quantity(1.5, math.inf), "b 名": Quantity(-2.0, math.nan)}
    runs = [
        run_of(1, Outcome(quantities, [Curve("c", "a", [1, 2, 3], [5.0, -math.inf, 4.0])])),
        run_of(2, Outcome.failure("it 'failed'")),
    ]

    def stored(name, runs_uri):
        tracker = Tracker(service.mlflow, runs_uri)
        experiment = tracker.create_experiment(name, name, {})
        for may_exist in (False, True):
            assert max(tracker.add_runs(experiment, runs, 1.0, may_exist=may_exist)) == 2
            yield sorted(whole_runs(service.mlflow, experiment), key=lambda run: run["run_name"])

    in_bulk, again = stored("in bulk", f"sqlite:///{service.home / 'mlflow.db'}")
    sent, sent_again = stored("sent", service.mlflow)
    assert in_bulk == again == sent == sent_again
    assert [run["status"] for run in sent] == ["FINISHED", "FAILED"]
    assert [point["step"] for point in sent[0]["series"]] == [1, 3]


def whole_runs(server, experiment):
    """With a mark in place of what differs from one run to the next."""
    for run in experiment_runs(server, experiment):
        query = {"run_id": run["run_id"], "metric_key": "curve/c/a"}
        series = mlflow_get(server, "metrics/get-history", **query).get("metrics", [])
        place = f"/{experiment}/{run['run_id']}/"
        own = ("run_id", "run_uuid", "experiment_id", "start_time", "end_time")
        yield run | {
            "series": sorted(series, key=lambda point: point["step"]),
            "artifact_uri": run["artifact_uri"].replace(place, "/"),
            **{key: bool(run[key]) for key in own},
        }
