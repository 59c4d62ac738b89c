"""DQLM and exDQLM."""
