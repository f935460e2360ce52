name: likelihood-variance
description: >-
  The error of the log-likelihood of stochastic volatility, and its cost: SIR, SQMC, Laplace's
  approximation and the filter that it twists.
seed: 1
replicates: 200
model: {name: stochastic_volatility, phi: 0.95, sigma: 0.25, beta: 0.65}
data: {T: 500, fixed: true}
methods:
  - {name: sir}
  - {name: sqmc}
  - {name: psi_apf}
  - {name: laplace}
grid:
  particles: [16, 128, 1024]
