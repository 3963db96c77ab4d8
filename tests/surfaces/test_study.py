"""A study whose derivatives have both volumes and surfaces."""

import json
import shutil
from pathlib import Path

import pytest
from nibabel import freesurfer

from nipype_spatialvb import InputError
from nipype_spatialvb.io.bids import find_subjects
from tests.support import models
from tests.support import surfaces as s
from tests.support.files import spatialvb
from tests.surfaces.test_analyses import assert_found, rows_of

N_SUBJECTS = 7


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return s.write_study(tmp_path_factory.mktemp("study"), N_SUBJECTS)


def participants(study, *words, status=0):
    place = ["--derivatives", study / "derivatives", "--task", "t", "--plugin", "Linear"]
    asked = ["--contrast", "c=task", "--no-report", *words]
    return spatialvb("bids", study, "out", "participant", *place, *asked, status=status).output


def group(study, *words, status=0):
    return spatialvb("bids", study, "out", "group", "--no-report", *words, status=status).output


def subjects(study, meshes=(), **filters):
    chosen = {key: [value] for key, value in filters.items()}
    return find_subjects(study, study / "derivatives", "t", ["01"], chosen, True, meshes)


def test_fslr_runs_through_to_the_group(study):
    assert "Grayordinates: median" in participants(study, "--space", "fsLR")
    summary = json.loads(Path("out/sub-02/sub-02_task-t_space-fsLR_den-91k_fit.json").read_text())
    assert [Path(path).name for path in summary["settings"]["surface"]] == [
        f"sub-02_hemi-{side}_space-fsLR_den-32k_midthickness.surf.gii" for side in "LR"
    ]
    assert summary["runs"][0]["start_time"] == 0.9
    printed = spatialvb("bids", study, "out", "group").output
    assert "mean of the subjects' own meshes" in " ".join(printed.split())
    page = Path("out/group/report.html").read_text()
    assert "Findings in" in page
    assert "left cortex" in page
    found = "out/group/contrast-mean_stat-findings_statmap.dscalar.nii"
    assert_found(found, s.truth(s.brain_models()))
    peak = next(
        row for row in rows_of("out/group/contrast-mean_findings.tsv") if row["vertex"] != "n/a"
    )
    assert float(peak["y"]) == 2 * s.COLUMN[int(peak["vertex"])] + (N_SUBJECTS + 1) / 2


@pytest.mark.slow
def test_each_gifti_hemisphere_is_analysed_on_its_own(study):
    meshes = [w for side in "LR" for w in ("--surface", s.saved(s.mesh(side), f"{side}.surf.gii"))]
    few = ["--participant-label", "01", "02", "03"]
    assert "For hemi-R" in participants(study, "--space", "fsaverage5", *meshes, *few)
    group(study, *meshes)
    for side, truth in (("L", 3), ("R", 0)):
        stem = f"out/sub-01/sub-01_task-t_hemi-{side}_space-fsaverage5_contrast-c"
        for prefix in (stem, f"out/group/from-c_hemi-{side}/contrast-mean"):
            effect = s.values_of(f"{prefix}_stat-raweffect_statmap.func.gii")[0]
            assert effect[s.ACTIVE].mean() == pytest.approx(truth, abs=0.7)


def test_fsnative_has_the_subjects_own_mesh_and_no_group(study):
    participants(study, "--space", "fsnative", "--filter", "hemi-R", "--participant-label", "01")
    (summary,) = Path("out/sub-01").glob("*_fit.json")
    (mesh,) = json.loads(summary.read_text())["settings"]["surface"]
    assert mesh.endswith("sub-01_hemi-R_midthickness.surf.gii")
    assert "own space" in " ".join(group(study, status=2).split())


def test_volumes_are_taken_unless_a_surface_is_named(study):
    (subject,) = subjects(study)
    assert subject.prefix == "sub-01_task-t_space-MNI152NLin6Asym"
    with pytest.raises(InputError, match="no runs on a surface are chosen"):
        subjects(study, meshes=["mesh"])


def test_where_meshes_and_densities_are_found():
    study = s.write_study(Path("study").absolute(), 1)
    derived = study / "derivatives" / "fmriprep"
    left, right = subjects(study, space="fsaverage5")
    assert left.prefix != right.prefix
    assert "TemplateFlow" in left.problem
    (surf := derived / "sourcedata/freesurfer/fsaverage5/surf").mkdir(parents=True)
    freesurfer.write_geometry(surf / "lh.white", *s.geometry())
    assert subjects(study, space="fsaverage5")[0].inputs["surface"] == [str(surf / "lh.white")]

    (derived / "sub-01/ses-a").mkdir()
    shutil.move(derived / "sub-01/anat", derived / "sub-01/ses-a")
    s.saved(
        s.dtseries(), derived / "sub-01/func/sub-01_task-t_space-fsLR_den-170k_bold.dtseries.nii"
    )
    with pytest.raises(InputError, match="--filter den-"):
        subjects(study, space="fsLR")
    assert len(subjects(study, space="fsLR", den="91k")[0].inputs["surface"]) == 2
    assert "no hemi-L midthickness" in subjects(study, space="fsLR", den="170k")[0].problem

    next(derived.glob("*/func/*.nii.gz")).unlink()
    with pytest.raises(InputError, match="'fsLR', 'fsaverage5', 'fsnative' with --space"):
        subjects(study)


def test_a_second_task_is_refused(study):
    assert "one task" in " ".join(participants(study, "--task", "other", status=2).split())


@pytest.mark.slow
@pytest.mark.parametrize(("space", "folder"), [("fsLR", "from-c"), ("fsaverage5", "from-c_hemi-L")])
def test_a_model_runs_on_a_surface(study, space, folder):
    node = models.run_node(GroupBy=["subject"], Contrasts=[models.t("c", task=1)])
    node["Model"]["X"] = [1, "trial_type.*"]
    chosen = {"subject": ["01", "02", "03"], "space": space}
    model = models.write_model(node, models.average("Dataset"), Input=chosen)
    meshes = [w for side in "LR" for w in ("--surface", s.saved(s.mesh(side), f"{side}.surf.gii"))]
    place = ["--derivatives", study / "derivatives", "--plugin", "Linear"]
    group(study, "--model", model, *place, *meshes * (space != "fsLR"))
    (path,) = Path("out/node-dataset", folder).glob("*contrast-c_stat-raweffect*")
    assert s.values_of(path)[0].max() > 2
