"""Day-ahead electricity price quantiles."""
