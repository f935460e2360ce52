name: volatility-mle
description: >-
  Stochastic volatility from a poor start: gradient steps on whole passes, and after each
  observation. One pass needs a long series to forget its start.
seed: 1
replicates: 12
model: {name: stochastic_volatility, phi: 0.8, sigma: 0.5, beta: 1.0}
estimate: {phi: {start: 0.3}, sigma: {start: 1.0}, beta: {start: 2.0}}
methods:
  - {name: gradient_mle, particles: 100, iterations: 30}
  - {name: recursive_mle}
grid:
  T: [1000, 4000]
