"""The grid of times, and the seasons, closed steps and special days on it."""
