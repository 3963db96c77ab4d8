"""Regressors from events, confounds and drift."""
