name: growth-smoothing
description: >-
  How far a filter and three particle smoothers are from the exact states of the nonlinear growth
  model of Godsill, Doucet and West (2004).
seed: 1
replicates: 20
model: {name: nonlinear_growth, state_variance: 10, noise_variance: 1}
data: {T: 100}
methods:
  - {name: quadrature, smooth: true}
  - {name: sir}
  - {name: fixed_lag, lag: 5}
  - {name: ffbs}
  - {name: ffbs, label: ffbs_exact, backward: exact}
grid:
  particles: [100, 300, 1000]
