"""A module for each model of a table of series."""
