name: jump
description: >-
  What Rao-Blackwellisation buys on one series with sudden jumps: the variance of the log-likelihood,
  the error of states and modes, and the time of each proposal beside plain SIR.
seed: 1
replicates: 100
model: {name: jump, phi: 0.9, scales: [0.5, 1.5], probabilities: [0.7, 0.3], noise_variance: 0.09}
data: {T: 300, fixed: true}
methods:
  - {name: sir}
  - {name: rbpf, label: prior, proposal: prior}
  - {name: rbpf, label: optimal, ess_threshold: 0.48}
  - {name: rbpf, label: look_ahead, proposal: look_ahead}
  - {name: rbpf, label: fearnhead, proposal: fearnhead}
grid:
  particles: [50, 500]
