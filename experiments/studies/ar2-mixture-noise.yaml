name: ar2-mixture-noise
description: >-
  An AR(2) that is driven by rare large shocks among tiny ones, and seen through noise: SIR beside
  the Rao-Blackwellised filter.
seed: 1
replicates: 50
model:
  name: switching_linear
  transition: [[1.51, -0.55], [1, 0]]
  state_covariance: [[[0.09, 0], [0, 0]], [[0.000009, 0], [0, 0]]]
  loading: [1, 0]
  noise_covariance: 0.0625
  mode_transition: [0.05, 0.95]
  initial_probabilities: [0.05, 0.95]
data: {T: 500, fixed: true}
methods:
  - {name: sir}
  - {name: rbpf}
  - {name: rbpf, label: fearnhead, proposal: fearnhead}
grid:
  particles: [200, 2000]
