name: tobit
description: >-
  The dynamic Tobit model of Andrieu and Doucet (2002): the error of SIR and of the
  Rao-Blackwellised filter, against quadrature.
seed: 1
replicates: 100
model: {name: dynamic_tobit, phi: 0.99, state_variance: 0.05, noise_variance: 0.3}
data: {T: 200}
methods:
  - {name: quadrature}
  - {name: sir}
  - {name: rbpf}
grid:
  particles: [50, 500]
