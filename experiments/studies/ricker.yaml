name: ricker
description: >-
  Wood's (2010) chaotic Ricker map: maximum likelihood by iterated filtering, beside the posterior
  by PMMH.
seed: 1
replicates: 10
model: {name: ricker, log_r: 3.8, sigma: 0.3, scale: 10}
data: {T: 50}
estimate:
  log_r: {bounds: [2, 6]}
  sigma: {bounds: [0.05, 1]}
  scale: {bounds: [3, 30]}
methods:
  - {name: if2}
  - {name: pmmh, particles: 300}
