"""A module for each name that a market's `models` can hold."""
