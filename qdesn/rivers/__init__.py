"""River flow quantiles from a gauge, GloFAS and past weather."""
