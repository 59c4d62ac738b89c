"""Users' series and covariates, checked and laid out as arrays."""
