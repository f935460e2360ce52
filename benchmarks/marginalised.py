"""What Rao-Blackwellisation costs, and what it buys, on the series of the ready studies."""

import numpy as np

from benchmarks.race import Case, warm
from benchmarks.timing import best_of, pin_to_one_core, print_table
from experiments.fitting.job import Job
from experiments.planning.local import plan_file
from smc_core import rbpf, sir

PARTICLES, RUNS = 500, 200
WITH_MODES = "prior", "optimal", "look_ahead", "fearnhead"
PROPOSALS = {
    "jump": WITH_MODES,
    "manoeuvring-target": WITH_MODES,
    "ar2-mixture-noise": WITH_MODES,
    "tobit": ("optimal",),
    "probit": ("optimal",),
    "fast-slam": ("prior", "optimal"),
}


def rows_of(study: str) -> list[list[object]]:
    plan, datasets = plan_file(study)
    series = Job(plan.cells[0].definition, datasets).sample(1)
    case = Case(series.model, series.y, PARTICLES)
    calls = {"sir": case.call(sir)}
    calls |= {f"rbpf, {name}": case.call(rbpf, proposal=name) for name in PROPOSALS[study]}
    times = best_of({name: warm(call) for name, call in calls.items()}, 7)
    variances = {
        name: float(np.var([call().log_likelihood for _ in range(RUNS)], ddof=1))
        for name, call in calls.items()
    }
    price = {name: variances[name] * times[name] for name in calls}
    return [
        [study, name, case.nanoseconds(times[name]), variances[name], price["sir"] / price[name]]
        for name in calls
    ]


def main() -> None:
    pin_to_one_core()
    header = ["Study", "Filter", "ns", "Variance", "Gain at equal time"]
    print(f"{PARTICLES} particles; the variance of the log-likelihood over {RUNS} runs")
    print_table(header, [row for study in PROPOSALS for row in rows_of(study)])


if __name__ == "__main__":
    main()
