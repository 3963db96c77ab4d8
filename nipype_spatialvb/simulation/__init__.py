"""Simulate data with a known truth, for the demo, the examples, the tests and the benchmarks."""

from ._comparison import ACTIVE_EFFECT, SMOOTHING_FWHMS_MM, compare_with_smoothing
from ._study import write_example_study
from ._subject import SimulatedSubject, simulate_subject, write_subject

__all__ = ["write_example_study"]
