"""Findings. They stand apart since they load Numba, which most nodes can do without."""

from ._finder import Finder
from ._thresholds import NullScores, count_draws
