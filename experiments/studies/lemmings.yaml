name: lemmings
description: >-
  The coefficient of a hidden AR(1) behind yearly zeros and ones, as in Storvik's lemming series:
  which ways of learning it give an honest posterior.
seed: 1
replicates: 100
model: {name: binary_ar1, phi: 0.9, state_variance: 1.0}
data: {T: 130}
estimate:
  phi: {prior: {normal: {mean: 0, sd: 1.4142135623730951}}}
methods:
  - {name: direct}
  - {name: liu_west}
  - {name: liu_west, label: random_walk, kernel: random_walk}
  - {name: storvik}
  - {name: pmmh, particles: 100}
grid:
  particles: [200, 2000]
