"""What our interfaces tell Nipype in a user's own nodes."""

import pickle
import shutil
from copy import deepcopy
from pathlib import Path

import pytest
from nipype import Function, Node, Workflow
from traits.api import TraitError

from nipype_spatialvb import InputError, interfaces
from nipype_spatialvb.interfaces import EstimateAdaptive, EstimateVB, PrepareBOLD, SpecifyDesign
from nipype_spatialvb.workflows import SizedNode, init_first_level_wf


@pytest.fixture
def files(subject_files):
    prepared = PrepareBOLD(in_files=subject_files.bold).run().outputs.prepared_file
    design = SpecifyDesign(prepared_file=prepared, events_files=[subject_files.events]).run()
    return {"prepared_file": prepared, "design_file": design.outputs.design_file}


def in_our_workflow(subject_files, method, name="estimate"):
    workflow = init_first_level_wf(method=method)
    workflow.inputs.inputnode.bold_files = [subject_files.bold]
    workflow.inputs.inputnode.events_files = [subject_files.events]
    return workflow.get_node(name).mem_gb


def new_pipeline():
    pipeline = Workflow("pipeline", base_dir="work")
    pipeline.config["execution"] |= {"poll_sleep_duration": 0.05, "crashdump_dir": str(Path.cwd())}
    return pipeline


@pytest.mark.parametrize("name", interfaces.__all__)
def test_a_sized_node_declares_its_memory_unless_the_user_does(name, caplog):
    kind = getattr(interfaces, name)
    assert Node(kind(), "node").mem_gb_runtime == 0.2
    assert 0.1 < SizedNode(kind(), "node").mem_gb_runtime != 0.2
    assert SizedNode(kind(), "node", mem_gb=7).mem_gb_runtime == 7
    assert not caplog.records


def test_the_memory_is_that_of_our_workflows(subject_files, files):
    node = SizedNode(EstimateAdaptive(), "node")
    unknown = node.mem_gb
    node = pickle.loads(pickle.dumps(deepcopy(node)))
    node.inputs.trait_set(**files)
    assert node.mem_gb == pytest.approx(in_our_workflow(subject_files, "adaptive"), rel=0.02)
    assert node.mem_gb == node.mem_gb_runtime < unknown
    node.mem_gb = 3
    assert node.mem_gb == node.mem_gb_runtime == 3
    prepare = SizedNode(PrepareBOLD(in_files=subject_files.bold), "prepare")
    assert prepare.mem_gb == in_our_workflow(subject_files, "vb", "prepare_bold")


def test_nipypes_multiproc_learns_the_size_from_earlier_nodes(subject_files, files):
    prepare = Node(PrepareBOLD(in_files=subject_files.bold), "prepare")
    estimate = SizedNode(EstimateVB(design_file=files["design_file"]), "estimate")
    pipeline, declared = new_pipeline(), {}
    pipeline.connect(prepare, "prepared_file", estimate, "prepared_file")

    def note(node, status):
        declared.setdefault(node.name, node.mem_gb)

    pipeline.run("MultiProc", {"n_procs": 1, "status_callback": note})
    assert declared["estimate"] == SizedNode(EstimateVB(**files), "alone").mem_gb < estimate.mem_gb


def bold_of(label, folder, checks):
    from pathlib import Path

    return str(Path(folder, f"{label}.nii.gz").resolve(strict=checks))


@pytest.mark.slow
@pytest.mark.parametrize("finder_checks", [True, False])
@pytest.mark.parametrize("kind", [Node, SizedNode])
def test_one_subjects_missing_file_does_not_stop_the_others(subject_files, kind, finder_checks):
    for label in "ac":
        shutil.copy(subject_files.bold, f"{label}.nii.gz")
    find = Node(Function(output_names=["bold"], function=bold_of), "find")
    find.inputs.trait_set(folder=str(Path.cwd()), checks=finder_checks)
    find.iterables = "label", ["a", "b", "c"]
    pipeline = new_pipeline()
    pipeline.connect(find, "bold", kind(PrepareBOLD(), "prepare"), "in_files")
    with pytest.raises(RuntimeError, match=r"b\.nii\.gz"):
        pipeline.run("MultiProc", {"n_procs": 1})
    prepared = sorted(path.parts[2] for path in Path("work").rglob("prepared.npz"))
    assert prepared == ["_label_a", "_label_c"]


@pytest.mark.parametrize("field", ["events_files", "confounds_files", "prepared_file"])
def test_a_missing_file_is_refused_at_once_or_else_by_the_copy_that_runs(subject_files, field):
    missing = str(Path("gone.tsv").absolute())
    given = {"events_files": subject_files.events, "n_scans": [120], "interscan_interval": [2]}
    with pytest.raises(TraitError):
        SpecifyDesign(**given | {field: missing})
    design = SpecifyDesign(**given)
    with pytest.raises(TraitError):
        setattr(design.inputs, field, missing)
    for copy in (deepcopy(design), pickle.loads(pickle.dumps(design))):
        setattr(copy.inputs, field, missing)
        assert copy.inputs.get_hashval() != design.inputs.get_hashval()
        with pytest.raises(InputError, match=rf"gone\.tsv.*{field}.*does not exist"):
            copy.run()


def test_a_sized_node_asks_slurm_for_the_threads_that_it_will_use(files):
    node = SizedNode(EstimateVB(**files), "node", n_procs=2)
    node.inputs.num_threads = 3
    assert node.plugin_args["sbatch_args"].startswith(" --cpus-per-task=3 --mem=")
    assert "--mem=2048M" in SizedNode(EstimateVB(), "node", mem_gb=2).plugin_args["sbatch_args"]
