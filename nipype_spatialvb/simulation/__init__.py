"""Data with a known truth, shared by the demo, the examples, the tests and the benchmarks."""

from ._study import write_example_study

__all__ = ["write_example_study"]
