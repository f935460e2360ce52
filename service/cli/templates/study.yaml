# yaml-language-server: $schema={{ stem }}.schema.json
# Run it with: {{ command }}
{% if method or model %}
# The schema helps your editor. When your code gains a setting, renew it with:
#   smclab schema --load {{ stem }}.py > {{ stem }}.schema.json
{% endif %}

# The same seed gives the same numbers, bit for bit, on any number of CPUs.
seed: 1

# The number of fits in each cell of the grid. To run until the bias is known well enough, write
#   replicates: {min: 50, max: 5000, until: {bias_mcse: 0.01}}
replicates: {{ 20 if model else 50 }}

# The model. Its values are the truth on simulated data, and the start values on real data.
{% if model %}
model: {name: my_model, phi: 0.8, sigma: 0.4}
{% else %}
model: {name: local_level, state_variance: 1.4, noise_variance: 1.0}
{% endif %}

# Each replicate simulates a new series, and every method sees that same series.
# For data of your own, take T out of the grid and write
#   data: {file: series.csv, y: COLUMN}
data: {}

# The free parameters. All others stay at the model's values.
estimate:
{% if model %}
  phi: {bounds: [-0.99, 0.99]}
{% else %}
  state_variance: {bounds: [0.01, 10]}
{% endif %}

# The methods to compare, each with its settings.
methods:
  - {name: {{ "quadrature" if model else "kalman" }}}  # exact maximum likelihood
  - {name: csir, particles: 100}  # maximum likelihood by a particle filter
{% if method %}
  - {name: my_method, lags: 2}
{% endif %}

# Any setting of the model, the data or a method, with a list of values.
grid:
  T: [50, 200]
