"""What keeps a forecast sound after the fit."""
