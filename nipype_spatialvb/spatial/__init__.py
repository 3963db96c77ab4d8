"""Voxel graphs, the priors on them, and their solvers."""
