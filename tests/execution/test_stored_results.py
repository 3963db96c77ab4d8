import json
import shutil
from pathlib import Path

import pytest

import nipype_spatialvb as svb
from tests.support.files import spatialvb
from tests.support.studies import PREFIX, bids

ONE = ("--plugin", "Linear", "--participant-label", "02")
FIT = f"{PREFIX.format('02')}_fit.npz"


def test_subjects_folders_are_compared_under_the_names_of_their_studies(coarse_study, undisturbed):
    shutil.copytree(undisturbed / "sub-02", "smooth/sub-02")
    spatialvb(*bids(coarse_study, *ONE, "--prior", "shrinkage", out="rough"))
    spatialvb("compare", "smooth/sub-02", "rough/sub-02", "--no-report", "--out", "out")
    names = sorted(path.name.partition("_")[0] for path in Path("out").glob("*logbf*"))
    assert names == ["model-rough", "model-smooth"]


def test_the_earlier_fit_of_a_failed_subject_opens_only_by_name(study):
    spatialvb(*bids(study, *ONE))
    evidence = svb.load_fit("out/sub-02").log_evidence
    path = max(study.glob("derivatives/fmriprep/sub-02/func/*_bold.nii.gz"))
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    spatialvb(*bids(study, *ONE, "--prior", "shrinkage"), status=2)
    with pytest.raises(svb.InputError, match="lists this subject as failed"):
        svb.load_fit("out/sub-02")
    assert svb.load_fit(f"out/{FIT}").log_evidence == evidence


def test_a_subjects_only_session_is_found_and_several_are_listed(undisturbed):
    with pytest.raises(svb.InputError, match="one subject's folder"):
        svb.load_fit(undisturbed)
    shutil.copytree(undisturbed / "sub-02", "sub-02/ses-pre")
    assert svb.load_fit("sub-02").log_evidence == svb.load_fit(undisturbed / FIT).log_evidence
    shutil.copytree("sub-02/ses-pre", "sub-02/ses-post")
    with pytest.raises(svb.InputError, match=r"holds 2 fits, .*ses-post.*ses-pre"):
        svb.load_fit("sub-02")


def test_the_fit_of_a_subject_whose_runs_have_gone_is_not_current(undisturbed):
    shutil.copytree(undisturbed, "out", ignore=shutil.ignore_patterns(".work"))
    record = json.loads(Path("out/study.json").read_text())
    record["subjects"][1] |= {"prefix": "sub-02_task-pictures", "status": "failed"}
    Path("out/study.json").write_text(json.dumps(record))
    with pytest.raises(svb.InputError, match="lists this subject as failed"):
        svb.load_fit("out/sub-02")
