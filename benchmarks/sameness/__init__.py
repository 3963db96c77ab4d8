"""The parts of ``same_outputs.py``: the commands, their inputs, and the comparison of two files."""
