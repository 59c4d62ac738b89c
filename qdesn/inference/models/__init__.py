"""The models, put together from the likelihoods, the priors and the Gaussian block."""
