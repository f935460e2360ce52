name: sir-epidemic
description: >-
  The rate of infection and the share of cases that are reported, in an epidemic that can only be
  simulated.
seed: 1
replicates: 10
model: {name: sir_epidemic, beta: 0.5, gamma: 0.2, reporting: 0.5, population: 10000}
data: {T: 60}
estimate:
  beta: {bounds: [0.1, 2]}
  reporting: {bounds: [0.05, 0.95]}
methods:
  - {name: if2, particles: 500}
  - {name: pmmh, particles: 100}
