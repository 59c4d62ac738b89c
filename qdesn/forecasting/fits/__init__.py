"""A forecaster after fitting, of one series or of many, and what it says."""
