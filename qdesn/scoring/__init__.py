"""Rearrangement, scores and comparisons of quantile forecasts."""
