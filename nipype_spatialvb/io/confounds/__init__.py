"""Confounds, and scans to leave out."""

from ._confounds import read_confounds
from ._outliers import read_outliers, scan_indicators
