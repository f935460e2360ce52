"""The Gaussian approximation to a state given all observations, and the filter that it twists."""
