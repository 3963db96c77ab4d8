"""Sufficient statistics of the GLM with autoregressive noise."""
