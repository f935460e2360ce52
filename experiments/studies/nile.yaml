# The data: annual flow of the Nile at Aswan, 1871 to 1970, from Cobb (1978) through statsmodels.
name: nile
description: >-
  Both variances of the Nile's annual flow, whole and with gaps: exactly, from a diffuse and from a
  proper start, and by CSIR.
seed: 1
replicates: 10
model:
  name: local_level
  state_variance: 1000
  noise_variance: 10000
  initial_mean: 1000
  initial_variance: 1e5
data: {file: nile.csv}
estimate:
  state_variance: {}
  noise_variance: {}
methods:
  - {name: kalman, model: {initial_variance: diffuse}}
  - {name: kalman, label: kalman_proper}
  - {name: csir, particles: 2000}
grid:
  y: [flow, flow_gaps]
