model: {name: local_level, state_variance: 1.4, noise_variance: 1.0}
estimate: {state_variance: {}, noise_variance: {}}
methods: [{name: kalman}, {name: components}]
grid: {T: [50, 200]}
