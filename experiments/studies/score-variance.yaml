name: score-variance
description: >-
  The error of two estimates of the score as the series grows: the variance of the path-based one
  grows as T squared, and that of the marginal one as T.
seed: 1
replicates: 100
model: {name: ar1, phi: 0.8, state_variance: 0.25, noise_variance: 1.0}
data: {fixed: true}
methods:
  - {name: score, label: path, form: path, parameters: [phi], particles: 5000}
  - {name: score, label: marginal, parameters: [phi], particles: 100}
grid:
  T: [100, 400, 1600, 6400]
