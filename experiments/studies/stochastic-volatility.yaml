name: stochastic-volatility
description: >-
  Bias, SE and coverage of the three parameters of stochastic volatility: the exact maximum by
  quadrature, and that of CSIR.
seed: 1
replicates: 40
model: {name: stochastic_volatility, phi: 0.95, sigma: 0.25, beta: 0.65}
data: {T: 500}
estimate: {phi: {}, sigma: {}, beta: {}}
curve: {points: 11, range: {phi: [0.8, 0.99], sigma: [0.1, 0.5], beta: [0.4, 1.0]}}
methods:
  - {name: quadrature}
  - {name: csir}
grid:
  particles: [100, 500]
