name: gompertz
description: >-
  Iterated filtering with and without its refinement, beside CSIR, on a Gompertz population.
seed: 1
replicates: 10
model: {name: gompertz, r: 0.1, sigma: 0.1, tau: 0.1}
data: {T: 100}
estimate: {r: {}, sigma: {}, tau: {}}
curve: []
methods:
  - {name: csir, particles: 500}
  - {name: if2}
  - {name: if2, label: if2_plain, refine: false, profile: false}
