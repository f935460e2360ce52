replicates: 50
model: {name: poisson_ar1, intercept: 1.0, effects: [0.4, -0.2], phi: 0.7, sigma: 0.4}
data: {T: 150}
estimate: {intercept: {}, effects: {}, phi: {}, sigma: {}}
methods:
  - {name: quadrature}
  - {name: csir, particles: 300}
