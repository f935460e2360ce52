name: hierarchical-poisson
description: >-
  The six parameters of Höllwirth's (2017) model of counts within days, by SIR and by iterated
  IS-PF. Its state has two components, so neither CSIR nor an exact method serves it.
seed: 1
replicates: 20
model:
  name: hierarchical_poisson
  daily_intercept: 0.7
  daily_phi: 0.6
  daily_variance: 0.6
  intraday_phi: 0.3
  intraday_variance: 0.2
  periodic_effect: 0.8
  slots: 20
estimate:
  daily_intercept: {bounds: [-1, 3]}
  daily_phi: {bounds: [0, 1]}
  daily_variance: {bounds: [0.05, 2]}
  intraday_phi: {bounds: [0, 1]}
  intraday_variance: {bounds: [0.05, 2]}
  periodic_effect: {bounds: [0, 2]}
methods:
  - {name: sir, particles: 1000}
  - {name: is_pf, particles: 1000, iterations: 20}
grid:
  T: [100, 400]
