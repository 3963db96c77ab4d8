"""How true are the maps? Run with ``python -m benchmarks.yardstick --help``."""
