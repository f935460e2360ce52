from experiments.outcome import Curve, Fit, Outcome
from service.tracking.content import fit_points


def test_long_series_are_thinned_and_likelihood_curves_are_not():
    values = list(range(1, 1001))
    curves = [Curve("c", axis, values, values) for axis in ("time", "iteration", "phi")]
    points = fit_points(Fit(1, 0, 0.1, Outcome({}, curves)))
    for axis, count in (("time", 200), ("iteration", 200), ("phi", 1000)):
        kept = [point for point in points if point.key == f"curve/c/{axis}"]
        assert (len(kept), kept[0].step, kept[-1].step) == (count, 1, 1000)
        assert all(point.value == point.step for point in kept)
