model: {name: local_level, state_variance: 1.4}
data: {T: 100, fixed: true}
methods: [{name: sir}, {name: plain_filter}]
grid: {particles: [100, 300, 1000]}
