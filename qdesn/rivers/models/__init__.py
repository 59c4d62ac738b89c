"""A module for each name that a river's `models` can hold."""
