"""Variational Bayes with a posterior that factorises over voxels (Penny et al. 2005, 2007)."""
