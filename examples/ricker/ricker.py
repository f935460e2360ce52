import math

import smclab
from smclab import modelling as m


@smclab.model
class Ricker:
    """A population that is counted with Poisson error."""

    log_r: float = 3.8
    sigma: m.Positive = 0.3
    scale: m.Positive = 10.0

    def initial(self):
        return m.LogNormal(math.log(7.0), self.sigma)

    def transition(self, x):
        return m.LogNormal(self.log_r + math.log(x) - x, self.sigma)

    def observation(self, x):
        return m.Poisson(self.scale * x)
