"""Multi-step quantile forecasts of a series, and their backtests."""
