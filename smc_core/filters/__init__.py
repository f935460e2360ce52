"""Filters: each turns a model and a series into a log-likelihood and filtered states."""
