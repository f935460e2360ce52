model: {name: local_level, state_variance: 1.4, noise_variance: 1.0}
data: {T: 200, source: {name: heavy_tails}}
estimate: {state_variance: {}, noise_variance: {}}
methods: [{name: kalman}, {name: moments}]
derive: [signal_to_noise]
grid: {lags: [2, 5], data.source.df: [5, 30]}
