"""Findings. They stand apart since they are slow to import, and most nodes can do without them."""

from ._finder import Finder
from ._source import Hypothesis, Source
from ._subject_source import SubjectSource
