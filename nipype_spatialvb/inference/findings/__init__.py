"""Findings. They stand apart since they load Numba, which most nodes can do without."""

from ._finder import Finder
