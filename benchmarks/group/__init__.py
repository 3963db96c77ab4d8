"""The yardsticks of the group level. Run ``python -m benchmarks.group --help``."""
