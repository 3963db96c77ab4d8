"""The diffusion priors of Harrison et al. 2008."""
