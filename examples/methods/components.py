"""Another package's estimator as a method. It needs `pip install statsmodels`."""

import numpy as np
from statsmodels.tsa.api import UnobservedComponents

import smclab


@smclab.method(needs="local_level")
def components(y, model, *, optimiser: str = "lbfgs"):
    """statsmodels' maximum likelihood for the local level model."""
    level = UnobservedComponents(y, "local level", loglikelihood_burn=0)
    level.ssm.initialize_known(np.array([model.initial_mean]), np.array([[model.initial_variance]]))
    fit = level.fit(method=optimiser, cov_type="approx", disp=False)
    noise, state = map(smclab.Value, fit.params, fit.bse)
    return smclab.Result(
        {"state_variance": state, "noise_variance": noise, "log_likelihood": fit.llf},
        status="ok" if fit.mle_retvals["converged"] else "not_converged",
    )
