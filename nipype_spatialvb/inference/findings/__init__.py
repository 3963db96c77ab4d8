"""Findings. They stand apart since they load Numba, which most nodes can do without."""

from ._claim import SIGNS, Claim
from ._finder import Finder
from ._thresholds import count_draws, strictness
