name: samplers
description: >-
  The calibration of each sampler: with the truth drawn from the prior, its rank among the draws
  must be uniform.
seed: 1
replicates: 200
model: {name: stochastic_volatility, phi: 0.9, sigma: 0.5, beta: 1}
data: {T: 40, parameters: prior}
estimate:
  phi: {prior: {beta: {a: 8, b: 2}}}
  sigma: {prior: {gamma: {shape: 4, rate: 8}}}
methods:
  - {name: pmmh, particles: 50, iterations: 3000}
  - {name: pmmh, label: correlated, particles: 10, correlation: 0.95, iterations: 3000}
  - {name: pmmh, label: auto, filter: auto}
  - {name: particle_gibbs, particles: 10, iterations: 20000}
  - {name: smc2, particles: 50}
