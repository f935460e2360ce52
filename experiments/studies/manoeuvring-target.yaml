name: manoeuvring-target
description: >-
  A target in the plane, whose mode pushes it one way, the other, or not at all. The states are
  place and speed to the east, then to the north.
seed: 1
replicates: 100
model:
  name: switching_linear
  transition: [[1, 1, 0, 0], [0, 1, 0, 0], [0, 0, 1, 1], [0, 0, 0, 1]]
  state_offset: [[0, 0, 0, 0], [-1.225, -0.35, 1.225, 0.35], [1.225, 0.35, -1.225, -0.35]]
  state_covariance: 0.04
  loading: [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
  noise_covariance: [12, 3, 12, 3]
  mode_transition: [[0.8, 0.1, 0.1], [0.1, 0.8, 0.1], [0.1, 0.1, 0.8]]
data: {T: 100, fixed: true}
methods:
  - {name: sir}
  - {name: rbpf, label: prior, proposal: prior}
  - {name: rbpf, label: optimal}
  - {name: rbpf, label: fearnhead, proposal: fearnhead}
grid:
  particles: [50, 500]
