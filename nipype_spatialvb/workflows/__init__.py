"""Ready-made Nipype workflows."""

from ._drawing import draw_graph
from ._evidence import init_anova_wf, init_basis_comparison_wf, init_noise_comparison_wf
from ._first_level import init_first_level_wf
from ._study import init_study_wf

__all__ = [
    "draw_graph",
    "init_anova_wf",
    "init_basis_comparison_wf",
    "init_first_level_wf",
    "init_noise_comparison_wf",
    "init_study_wf",
]
