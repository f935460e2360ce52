"""What every filter returns."""

from dataclasses import dataclass

from smc_core.arrays import Floats


@dataclass(frozen=True, slots=True)
class FilterResult:
    """The log-likelihood, with all constants, and what the filter knows of each time.

    `means` and `variances` are those of the filtered state, shaped (time, dimension). `ess` is the
    effective sample size before resampling. Each is None where the filter does not keep it.
    """

    log_likelihood: float
    means: Floats | None = None
    variances: Floats | None = None
    ess: Floats | None = None

    @property
    def min_ess(self) -> float | None:
        """The smallest effective sample size. Near 1, the cloud has collapsed."""
        return None if self.ess is None else float(self.ess.min())
