name: probit
description: >-
  A year of wet and dry days whose probit is a random walk of first or second order: SIR beside the
  Rao-Blackwellised filter, on one series for each order.
seed: 1
replicates: 100
model: {name: dynamic_probit, state_variance: 0.01}
data: {T: 366, fixed: true}
methods:
  - {name: sir}
  - {name: rbpf}
grid:
  order: [1, 2]
  particles: [50, 500]
