name: sv-leverage
description: >-
  The correlation of a return with the next step of its volatility: the exact maximum, and CSIR's.
seed: 1
replicates: 40
model: {name: sv_leverage, phi: 0.95, sigma: 0.25, beta: 0.65, rho: -0.5}
data: {T: 500}
estimate: {rho: {}}
curve: {points: 11, range: {rho: [-0.9, 0.3]}}
methods:
  - {name: quadrature}
  - {name: csir}
grid:
  particles: [100, 500]
