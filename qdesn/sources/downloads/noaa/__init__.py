"""NOAA's official river ensembles and flood levels."""
