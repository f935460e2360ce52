from typing import Annotated, NamedTuple

from smc_core import modelling as m


class PoissonAr1(NamedTuple):
    """Counts whose log rate is a regression plus a stationary AR(1) state."""

    intercept: float = 0.0
    effects: Annotated[m.Values, m.vector("covariates")] = 0.0
    phi: Annotated[float, m.STATIONARY] = 0.5
    sigma: Annotated[float, m.POSITIVE] = 0.5
    covariates: m.Covariates = ()

    def draw_initial(self, noise, x):
        for i in range(x.shape[1]):
            x[0, i] = self.sigma / (1 - self.phi**2) ** 0.5 * noise[0, i]

    def draw_transition(self, t, previous, noise, x):
        for i in range(x.shape[1]):
            x[0, i] = self.phi * previous[0, i] + self.sigma * noise[0, i]

    def log_initial(self, x, out):
        for i in range(out.size):
            out[i] = m.log_normal_pdf(x[0, i], 0.0, self.sigma**2 / (1 - self.phi**2))

    def log_transition(self, t, previous, x, out):
        for i in range(out.size):
            out[i] = m.log_normal_pdf(x[0, i], self.phi * previous[0, i], self.sigma**2)

    def log_observation(self, t, x, y, out):
        count, level = y[0], self.intercept + m.dot(self.effects, self.covariates[t])
        for i in range(out.size):
            out[i] = m.log_poisson_pmf(count, level + x[0, i])

    def observe(self, states, rng):
        level = self.intercept + (self.covariates * self.effects).sum(axis=1)
        return rng.poisson(m.exps(level + states[:, 0]))
