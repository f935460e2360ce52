name: pf-em-proposals
description: >-
  Five proposals by two smoothers, each run once at the true values: the log-likelihood's error
  against numerical integration, effective sample sizes, and time.
seed: 1
replicates: 50
model: {name: dynamic_survival, family: logit, fixed: [x], a_0: -3, Q_0: 0.1, Q: 0.1, fixed_effects: 0.5}
data: {subjects: 1000, periods: 20, late_entry: 0.5}
methods:
  - {name: pf_em, label: fearnhead, smoother: fearnhead, particles: 200}
  - {name: pf_em, label: briers, smoother: briers, particles: 200}
grid:
  proposal: [bootstrap, cloud_mean, aux_cloud_mean, each_particle, aux_each_particle]
