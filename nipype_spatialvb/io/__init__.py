"""All reading and writing, in a package for each subject."""

from ._given import given, set_options, workflow_inputs
