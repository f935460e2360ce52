"""Fits of the dynamic survival model."""

from typing import Any

import numpy as np

from experiments.fitting.outcome import Curve, Outcome, Quantity, by_iteration
from experiments.methods.declared import Method
from experiments.methods.scoring import root_mean_square, share
from experiments.problems.survival import Sample, SurvivalProblem
from smc_core import SurvivalFit


def _curves(fit: SurvivalFit, sample: Sample) -> list[Curve]:
    times = sample.data.edges[1:].tolist()
    series = {f"ess.{name}": values for name, values in fit.ess.items()}
    for kind, values in (("smoothed", fit.means), ("lower", fit.lower), ("upper", fit.upper)):
        series |= {f"{kind}.{name}": values[:, k] for k, name in enumerate(sample.data.dynamic)}
    curves = [Curve(name, "time", times, values.tolist()) for name, values in series.items()]
    return (by_iteration(fit.trace, first=0) if fit.iterations else []) + curves


class Em(Method):
    family = SurvivalProblem

    def fit(
        self, problem: SurvivalProblem, sample: Sample, settings: Any, rng: np.random.Generator
    ) -> Outcome:
        given = self.given(settings, rng)
        fit = self.function(problem.model, sample.data, free=problem.free, **given)
        quantities = {
            name: Quantity(value, fit.standard_errors.get(name), problem.truths()[name])
            for name, value in fit.parameters.items()
        }
        quantities["log_likelihood"] = Quantity(fit.log_likelihood, truth=sample.exact)
        if problem.free:
            quantities["iterations"] = Quantity(fit.iterations)
        if (states := sample.states) is not None:
            quantities["state_rmse"] = root_mean_square(fit.means - states)
            quantities["band_coverage"] = share((fit.lower <= states) & (states <= fit.upper))
        quantities["min_ess"] = Quantity(float(fit.ess["forward"].min()))
        quantities["min_smoother_ess"] = Quantity(float(fit.ess["smoother"].min()))
        return Outcome(quantities, _curves(fit, sample), fit.status, fit.message)
