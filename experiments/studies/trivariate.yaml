name: trivariate
description: >-
  The three variances and the correlation of the trivariate local level model, by Kalman, SIR, and
  IS-PF once and iterated: the setting of Höllwirth's (2017) Table 5.1.
seed: 1
replicates: 50
model:
  name: multivariate_local_level
  state_variances: [4.2, 2.8, 0.9]
  correlation: 0.7
  noise_variance: 1.0
data: {T: 50}
estimate:
  state_variances: {bounds: [0.1, 10.0]}
  correlation: {}
methods:
  - {name: kalman}
  - {name: sir}
  - {name: is_pf}
  - {name: is_pf, label: is_pf_iterated, iterations: 20}
grid:
  particles: [200, 2000]
