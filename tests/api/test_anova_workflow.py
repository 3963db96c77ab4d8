import pytest

from nipype_spatialvb import InputError
from nipype_spatialvb.workflows import init_anova_wf


def test_regions_for_an_anova_of_the_whole_mask_are_refused_with_the_remedy(subject_files):
    workflow = init_anova_wf(factors=["trial_type"], output_dir="out")
    workflow.inputs.inputnode.bold_files = subject_files.bold
    workflow.inputs.inputnode.events_files = subject_files.events
    workflow.inputs.inputnode.spheres = [(0, 0, 0, 6)]
    with pytest.raises(InputError, match=r"takes no spheres.*regional=True"):
        workflow.run()
