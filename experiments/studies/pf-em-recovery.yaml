name: pf-em-recovery
description: >-
  Bias, SE and MSE of PF_EM's estimates of Q and of a fixed effect, on simulated cohorts, over cohort
  size and particles.
seed: 1
replicates: 50
model:
  name: dynamic_survival
  family: logit
  dynamic: [intercept]
  fixed: [x]
  a_0: -3
  Q_0: 0.1
  Q: 0.05
  fixed_effects: 0.5
data: {periods: 20, late_entry: 0.5, censoring: 0.02}
estimate: {Q: {}, fixed_effects: {}}
methods:
  - {name: pf_em}
grid:
  subjects: [500, 2000]
  particles: [100, 400]
