name: sv-t
description: >-
  The degrees of freedom of heavy-tailed returns with stochastic volatility: the exact maximum, and
  CSIR's.
seed: 1
replicates: 40
model: {name: sv_t, phi: 0.95, sigma: 0.25, beta: 0.65, df: 5}
data: {T: 500}
estimate: {df: {bounds: [2, 30]}}
methods:
  - {name: quadrature}
  - {name: csir}
grid:
  particles: [100, 500]
