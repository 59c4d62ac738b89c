"""Bayesian quantile regression on plain arrays."""
