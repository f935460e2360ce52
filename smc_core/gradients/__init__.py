"""The score of a particle filter, and maximum likelihood by following it."""
