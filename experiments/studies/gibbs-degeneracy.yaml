name: gibbs-degeneracy
description: >-
  SMC with a Gibbs step drifts from the exact posterior as the series grows, since its paths
  coalesce. `mean_error.phi` is the gap between the means, in exact posterior sds.
seed: 1
replicates: 50
model: {name: ar1, phi: 0.5, state_variance: 0.25, noise_variance: 1.0}
estimate:
  phi: {prior: {uniform: {low: -1, high: 1}}}
methods:
  - {name: gibbs_move}
grid:
  T: [50, 200, 1000, 5000]
  particles: [100, 1000]
