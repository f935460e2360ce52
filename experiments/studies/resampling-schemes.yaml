name: resampling-schemes
description: >-
  The error of the bootstrap filter's log-likelihood on one volatility series, by resampling scheme
  and by how often it resamples.
seed: 1
replicates: 500
model: {name: stochastic_volatility, phi: 0.95, sigma: 0.25, beta: 0.65}
data: {T: 200, fixed: true}
methods:
  - {name: sir, label: multinomial, resampling: multinomial, particles: 200}
  - {name: sir, label: residual, resampling: residual, particles: 200}
  - {name: sir, label: stratified, resampling: stratified, particles: 200}
  - {name: sir, label: systematic, resampling: systematic, particles: 200}
grid:
  ess_threshold: [0.1, 0.5, 1.0]
tracking: {fit_runs: 600}
