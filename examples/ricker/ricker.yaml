replicates: 10
model: {name: ricker}
data: {T: 50}
estimate:
  log_r: {bounds: [2, 6]}
  sigma: {bounds: [0.05, 1]}
methods:
  - {name: if2}
  - {name: pmmh}
