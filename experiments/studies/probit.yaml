name: probit
description: >-
  A year of wet and dry days whose probit is a random walk of first or second order: SIR beside the
  Rao-Blackwellised filter, on one series for each order. A simulated second-order walk needs tiny
  steps, or it soon leaves nothing but wet days, or dry ones.
seed: 1
replicates: 100
model: {name: dynamic_probit, state_variance: 0.01, initial_slope_variance: 1e-5}
data: {T: 366, fixed: true}
methods:
  - {name: sir}
  - {name: rbpf}
grid:
  - {order: [1], particles: [50, 500]}
  - {order: [2], state_variance: [1e-6], particles: [50, 500]}
