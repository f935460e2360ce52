"""PF_EM: Monte Carlo EM with a two-filter particle smoother as its E-step."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Annotated, Any

import numpy as np

from smc_core.declaring.costs import Cost
from smc_core.declaring.marks import method
from smc_core.declaring.settings import Count, Positive, Threshold
from smc_core.inputs import BadSetting, count, number
from smc_core.models.parameters import NON_NEGATIVE, Domain, whole
from smc_core.numerics.resampling import Scheme
from smc_core.survival.columns import require_independent
from smc_core.survival.convergence import CHECK_EVERY, Judge, Verdict, averaged, by_entry
from smc_core.survival.coordinates import Coordinates
from smc_core.survival.information import Scorer
from smc_core.survival.m_step import m_step
from smc_core.survival.model import ESTIMABLE, DynamicSurvival, Parameters, entries, read_parameters
from smc_core.survival.observations import Observations
from smc_core.survival.result import SurvivalFit, describe
from smc_core.survival.risk_sets import RiskSets
from smc_core.survival.settings import Proposal, Sampling, Smoother
from smc_core.survival.smoothers import Smoothed, smooth
from smc_core.survival.static import require_events, with_static_fit
from smc_core.survival.step import Stepper


def check_free(free: Iterable[str], fixed: Sequence[str]) -> list[str]:
    names = [free] if isinstance(free, str) else list(dict.fromkeys(free))
    for name in names:
        if name not in ESTIMABLE:
            raise BadSetting("free", f"{name!r} is not one of {', '.join(ESTIMABLE)}")
    if "fixed_effects" in names and not fixed:
        raise BadSetting("fixed", "is empty, so there are no fixed_effects to estimate")
    return names


def require_estimable(data: RiskSets, free: Sequence[str]) -> None:
    if free:
        require_events(data)
    if "a_0" in free and "fixed_effects" in free:
        require_independent("fixed", data.dynamic + data.fixed, np.vstack([data._x, data._z]))


def on_restrictions(values: Parameters, coordinates: Coordinates) -> Parameters:
    """The start values, moved to the nearest that G, J and K allow."""
    try:
        return coordinates.values(coordinates.of(values)) if coordinates.restricted else values
    except FloatingPointError as error:
        raise ValueError(f"G, J and K allow nothing near the start values: {error}") from None


class _Run:
    """The E-steps of one fit, and the trace that they leave."""

    def __init__(
        self,
        observations: Observations,
        sampling: Sampling,
        free: Sequence[str],
        rng: np.random.Generator,
    ) -> None:
        self._observations, self._sampling, self._free, self._rng = (
            observations,
            sampling,
            free,
            rng,
        )
        self.trace: dict[str, list[float]] = {}

    def e_step(self, values: Parameters) -> tuple[Smoothed, Observations]:
        observations, data = self._observations.at(values.fixed_effects), self._observations.data
        smoothed = smooth(Stepper(observations, self._sampling, self._rng), values)
        found = entries(values, self._free, data.dynamic, data.fixed)
        for name, value in {"log_likelihood": smoothed.log_likelihood, **found}.items():
            self.trace.setdefault(name, []).append(value)
        return smoothed, observations

    def climb(
        self,
        values: Parameters,
        coordinates: Coordinates,
        iterations: int,
        tolerance: float,
        averaging_start: int | None,
    ) -> tuple[Parameters, Verdict]:
        judge = Judge(Scorer(self._observations, coordinates, self._rng), tolerance)
        points = []
        while True:
            values = m_step(values, *self.e_step(values), coordinates)
            points.append(coordinates.of(values))
            last = len(points) == iterations
            if last or (tolerance > 0 and len(points) % CHECK_EVERY == 0):
                estimate = values
                with suppress(FloatingPointError):  # a mean of stationary F need not be one
                    estimate = coordinates.values(averaged(points, averaging_start))
                verdict = judge(coordinates.of(estimate), last=last)
                if last or verdict.gain < tolerance:
                    return estimate, verdict


def _require_restrictions(size: Any, G: Any, J: Any, K: Any) -> None:
    on_restrictions(size.values, Coordinates(size.values, size.free, G, J, K))


def _cost(size: Any, settings: Any) -> Cost:
    width, particles = sum(size.values.F.shape), settings.particles
    joined, first = settings.smoother_particles or particles, settings.first_particles or 0
    passes = 2 * (particles + joined) * (4 if settings.proposal.endswith("particle") else 1)
    pairs = 2 * particles**2 if settings.smoother == "briers" else 80 * joined
    seconds = 2e-9 * (size.person_periods * passes + size.periods * (pairs * width + 5e5))
    clouds = size.periods * (2 * particles + 3 * joined) + 40 * joined + width * (first + particles)
    columns = len(size.dynamic) + len(size.fixed)
    memory = 8 * clouds * (width + 1) + size.person_periods * (40 + 16 * columns)
    return Cost(seconds, memory).times(min(settings.iterations, 30) if size.free else 1)


@method(needs=_require_restrictions, cost=_cost)
@np.errstate(all="ignore")
def pf_em(
    model: DynamicSurvival,
    data: RiskSets,
    *,
    rng: np.random.Generator,
    free: Iterable[str] = (),
    particles: Count = 500,
    first_particles: Annotated[Count | None, "Of each filter's first step."] = None,
    smoother_particles: Annotated[Count | None, "Of Fearnhead's smoother."] = None,
    proposal: Proposal = "aux_cloud_mean",
    smoother: Smoother = "fearnhead",
    resampling: Scheme = "systematic",
    ess_threshold: Threshold = 0.5,
    degrees_of_freedom: Annotated[
        Annotated[float, Domain(2)] | None, "Propose from Student's t."
    ] = None,
    inflation: Annotated[Positive, "A factor on the proposal's covariance."] = 1.0,
    iterations: Annotated[int, whole(1, 100_000), "At most."] = 200,
    tolerance: Annotated[float, NON_NEGATIVE, "Stop with less log-likelihood to gain."] = 0.02,
    averaging_start: Annotated[Count | None, "By default the last third is averaged."] = None,
    G: Annotated[Any, "vec(F) = G·θ."] = None,
    J: Annotated[Any, "The logs of Q's standard deviations are J·ψ."] = None,
    K: Annotated[Any, "Q's correlations are 2 / (1 + exp(−K·φ)) − 1; 0 makes Q diagonal."] = None,
    threads: Annotated[int, whole(1, 1024), "CPUs for each fit. They change no result."] = 1,
) -> SurvivalFit:
    """Monte Carlo EM with a two-filter particle smoother. With nothing free, it smooths once.

    `free` names any of "a_0", "Q", "F" and "fixed_effects", and the model holds the start values.
    `docs/survival.md` explains each setting.
    """
    sampling = Sampling(
        particles,
        particles if first_particles is None else first_particles,
        particles if smoother_particles is None else smoother_particles,
        proposal,
        smoother,
        resampling,
        ess_threshold,
        degrees_of_freedom,
        inflation,
    )
    if number("tolerance", tolerance) < 0:
        raise BadSetting("tolerance", "must not be negative")
    limits = count("iterations", iterations), tolerance
    start = None if averaging_start is None else count("averaging_start", averaging_start)
    names = check_free(free, data.fixed)
    values = read_parameters(model, data.dynamic, data.fixed, free_F="F" in names)
    require_estimable(data, names)
    values = with_static_fit(values, model, data)
    coordinates, verdict = Coordinates(values, names, G, J, K), Verdict(0.0, "")

    with Observations.of(data, model.noise_variance).on_threads(threads) as observations:
        run = _Run(observations, sampling, names, rng)
        if names:
            values, verdict = run.climb(
                on_restrictions(values, coordinates), coordinates, *limits, start
            )
        smoothed, _ = run.e_step(values)

    parameters = entries(values, names, data.dynamic, data.fixed)
    score, information, errors = by_entry(verdict, coordinates) or (None, None, None)
    means, variances, lower, upper = np.stack(
        [describe(cloud) for cloud in smoothed.clouds], axis=1
    )
    return SurvivalFit(
        model=values.as_model(model.noise_variance),
        parameters=parameters,
        standard_errors={}
        if errors is None
        else dict(zip(parameters, errors.tolist(), strict=True)),
        log_likelihood=smoothed.log_likelihood,
        iterations=len(run.trace["log_likelihood"]) - 1,
        status="not_converged" if verdict.message else "ok",
        message=verdict.message,
        score=score,
        information=information,
        means=means,
        variances=variances,
        lower=lower,
        upper=upper,
        ess={
            "forward": np.array(smoothed.forward_ess),
            "backward": np.array(smoothed.backward_ess),
            "smoother": np.array([cloud.ess for cloud in smoothed.clouds]),
        },
        trace=run.trace,
    )
