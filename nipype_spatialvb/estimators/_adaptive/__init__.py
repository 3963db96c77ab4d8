"""Empirical Bayes over local shapes, with the noise measured at every scale."""
