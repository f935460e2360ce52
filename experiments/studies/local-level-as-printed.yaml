name: local-level-as-printed
description: >-
  The study behind Tables 4.2 to 4.4 of Höllwirth (2017). Its data have the two variances swapped,
  so even the Kalman estimate is biased.
seed: 1
replicates: 100
model: {name: local_level, state_variance: 1.4, noise_variance: 1.0}
data:
  parameters: {state_variance: 1.0, noise_variance: 1.4}
estimate:
  state_variance: {bounds: [0.1, 5.0]}
methods:
  - {name: kalman}
  - {name: csir, resampling: multinomial}
  - {name: is_pf, resampling: multinomial, auxiliary: {state_variance: 1.0}}
grid:
  T: [50, 100, 250, 500]
  particles: [20, 50, 200, 500]
