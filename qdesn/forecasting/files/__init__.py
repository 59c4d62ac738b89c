"""Fitted models as NetCDF files."""
