"""Contrasts, posterior probability maps and clusters."""
