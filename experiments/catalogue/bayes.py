"""The Bayesian methods. A fit's estimate is the posterior mean, and its se the posterior sd."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import Field

import smc_core
from experiments.catalogue.entries import Cost, Method, MethodSettings, Scoring
from experiments.catalogue.exact_posterior import exact_moments
from experiments.catalogue.filtering import particle_cost
from experiments.catalogue.scoring import by_time, thinned_times, truths_by_time
from experiments.catalogue.series import Series, SeriesProblem
from experiments.errors import InputError, blamed_on
from experiments.outcome import Curve, Outcome, Quantity
from experiments.settings import Count, Flag, Number, Positive, Share, Whole
from smc_core import OnlinePosterior, priors
from smc_core.bayes.drifting import Kernel
from smc_core.bayes.posterior import Marginal
from smc_core.bayes.sufficient import require_conjugate
from smc_core.inputs import BadSetting
from smc_core.models.compiled import require_filterable, require_untied
from smc_core.models.entries import with_values
from smc_core.models.interface import Model
from smc_core.numerics.resampling import Scheme

_EXACT_TIMES = 25


class BayesSettings(MethodSettings):
    particles: Count = 1000
    resampling: Scheme = "systematic"
    keep_states: Whole = 5
    """So many replicates keep their curves."""
    exact: Flag = True
    """With one free parameter of a linear Gaussian model, compare with the exact posterior."""


def priors_of(problem: SeriesProblem) -> dict[str, priors.Prior]:
    """Cut off at the bounds. Without a prior, two bounds stand for a uniform one."""
    if not problem.free:
        raise ValueError("needs a free parameter under `estimate`")
    found = {}
    for name, (low, high) in problem.free.items():
        place, given = problem.declared[name]
        if given.prior is None and math.isinf(high - low):
            raise InputError(f"{place}.prior", "is needed by a Bayesian method, or else two bounds")
        family, values = (
            given.prior.family() if given.prior else ("uniform", {"low": low, "high": high})
        )
        try:
            prior = getattr(priors, family)(**values)
        except BadSetting as error:
            raise InputError(f"{place}.prior.{family}.{error.setting}", error.cause) from None
        with blamed_on(f"{place}.prior"):
            found[name] = prior.within(low, high)
    return found


def posterior_quantities(
    problem: SeriesProblem, series: Series, parameters: Mapping[str, Marginal], exact: bool
) -> dict[str, Quantity]:
    truths = problem.truths()
    quantities = {
        name: Quantity(found.mean, found.sd, truths[name], found.lower, found.upper)
        for name, found in parameters.items()
    }
    if exact and (moments := exact_moments(series, priors_of(problem), len(series.y))):
        ((name, found),) = parameters.items()
        quantities[f"mean_error.{name}"] = Quantity(
            (found.mean - moments[0]) / moments[1], truth=0.0
        )
        quantities[f"sd_ratio.{name}"] = Quantity(found.sd / moments[1], truth=1.0)
    return quantities


def _learning_curves(
    problem: SeriesProblem, series: Series, posterior: OnlinePosterior, exact: bool
) -> Iterator[Curve]:
    times, laws = thinned_times(len(series.y)), priors_of(problem)
    yield from truths_by_time(problem)
    for name, path in posterior.by_time.items():
        columns = {"posterior": path.mean, "lower": path.lower, "upper": path.upper}
        for prefix, column in (columns | {"distinct": path.distinct}).items():
            yield by_time(f"{prefix}.{name}", column[times - 1], times)
        few = thinned_times(len(series.y), _EXACT_TIMES).tolist() if exact else []
        if found := [(t, m[0]) for t in few if (m := exact_moments(series, laws, t))]:
            yield by_time(f"exact.{name}", [mean for _, mean in found], [t for t, _ in found])


AnySettings = TypeVar("AnySettings", bound=BayesSettings)


class _Online(Method[SeriesProblem, AnySettings]):
    family = SeriesProblem
    run: Callable[..., OnlinePosterior]

    def require(self, model: Model) -> None:
        require_filterable(model)

    def check(self, problem: SeriesProblem, settings: AnySettings) -> Cost:
        self.require(problem.model)
        require_untied(problem.entries[name] for name in priors_of(problem))
        return particle_cost(problem, settings.particles, 8 + 6 * len(problem.free))

    def fit(
        self,
        problem: SeriesProblem,
        sample: Series,
        settings: AnySettings,
        rng: np.random.Generator,
    ) -> Scoring:
        own = settings.model_dump(exclude={"keep_states", "exact", *MethodSettings.model_fields})
        posterior = self.run(sample.model, sample.y, priors=priors_of(problem), rng=rng, **own)

        def score(replicate: int) -> Outcome:
            quantities = posterior_quantities(problem, sample, posterior.parameters, settings.exact)
            means = {name: found.mean for name, found in posterior.parameters.items()}
            model = with_values(sample.model, "estimate", means)
            at_mean = smc_core.sir(model, sample.y, particles=settings.particles, rng=rng)
            quantities["log_likelihood"] = Quantity(at_mean.log_likelihood)
            quantities["log_evidence"] = Quantity(posterior.filtered.log_likelihood)
            for name, path in posterior.by_time.items():
                quantities[f"distinct.{name}"] = Quantity(float(path.distinct[-1]))
            if replicate > settings.keep_states:
                return Outcome(quantities)
            return Outcome(
                quantities, [*_learning_curves(problem, sample, posterior, settings.exact)]
            )

        return score


class DirectSettings(BayesSettings):
    ess_threshold: Share = 1.0


class LiuWestSettings(BayesSettings):
    kernel: Kernel = "shrinkage"
    discount: Annotated[Number, Field(ge=1 / 3, le=1)] = 0.99
    """Under shrinkage: the nearer to 1, the smaller the moves."""
    step: Positive = 0.05
    """The sd of the random walk, on a log or logit scale where the prior has ends."""


class StorvikSettings(BayesSettings):
    ess_threshold: Share = 0.5


class GibbsSettings(BayesSettings):
    sweeps: Annotated[Count, Field(le=1000)] = 1
    """Over the parameters, after each resampling."""


class Direct(_Online[DirectSettings]):
    """The parameters as a constant state, which degenerates."""

    name, settings = "direct", DirectSettings
    run = staticmethod(smc_core.direct)


class LiuWest(_Online[LiuWestSettings]):
    """The parameters drift, by kernel shrinkage or by a plain random walk."""

    name, settings = "liu_west", LiuWestSettings
    run = staticmethod(smc_core.liu_west)


class Storvik(_Online[Any]):
    """The parameters are drawn anew at each step, from each path's sufficient statistics."""

    name = "storvik"
    settings: type[BayesSettings] = StorvikSettings
    run: Callable[..., OnlinePosterior] = staticmethod(smc_core.storvik)

    def require(self, model: Model) -> None:
        require_filterable(model)
        require_conjugate(model)

    def check(self, problem: SeriesProblem, settings: Any) -> Cost:
        require_conjugate(problem.model, problem.free)
        return super().check(problem, settings)


class GibbsMove(Storvik):
    """Resampling at each step, then a Gibbs move of the parameters given each path."""

    name, settings = "gibbs_move", GibbsSettings
    run = staticmethod(smc_core.gibbs_move)
