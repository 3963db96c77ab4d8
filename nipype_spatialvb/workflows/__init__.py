"""Ready-made Nipype workflows."""

from ._first_level import init_first_level_wf

__all__ = ["init_first_level_wf"]
