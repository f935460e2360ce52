name: local-level
description: >-
  Bias, SE and MSE of the state variance by Kalman, CSIR and IS-PF, over series lengths and particle
  counts: the study that Höllwirth (2017) describes.
seed: 1
replicates: 100
model: {name: local_level, state_variance: 1.4, noise_variance: 1.0}
estimate:
  state_variance: {bounds: [0.1, 5.0]}
methods:
  - {name: kalman}
  - {name: csir}
  - {name: is_pf, auxiliary: {state_variance: 1.0}}
grid:
  T: [50, 100, 250, 500]
  particles: [20, 50, 200, 500]
