"""One module or folder per method; each returns the same Fit."""
