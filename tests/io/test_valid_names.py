import json
from pathlib import Path

import pytest

from nipype_spatialvb.io.files import contrast_prefix
from nipype_spatialvb.io.store import publish
from tests.support.files import save_text

PREFIX = "sub-1_task-t_"


def published(names, runs=("",), **summary):
    """By name, the content of each file, which is its plain name."""
    files = [save_text(name, name) for name in names]
    publish(Path("out"), files, summary, "fit.json", PREFIX, [PREFIX + run for run in runs])
    paths = Path("out").glob("*.tsv")
    return {path.name.removeprefix(PREFIX): path.read_text() for path in paths}


def label_of(name):
    return name.removeprefix("contrast-").removesuffix("_clusters.tsv")


def test_each_contrast_keeps_its_path_and_has_an_alphanumeric_label_of_its_own():
    contrasts = ["ab", "a-b", "a_b", "a+b", "a > b", "-a", "go_left", "\u9854", "x_stat-t"]
    plain = [f"{contrast_prefix(name)}clusters.tsv" for name in contrasts]
    found = published(plain)
    assert all(found[name] == name for name in plain)
    valid = {
        contrast: label for name, contrast in found.items() if (label := label_of(name)).isalnum()
    }
    assert set(valid) == set(plain)
    assert len({label.casefold() for label in valid.values()}) == len(plain)
    assert [valid[plain[0]], valid[plain[6]]] == ["ab", "goLeft"]
    assert valid[plain[5]] != "a"
    summary = json.loads(Path(f"out/{PREFIX}fit.json").read_text())
    assert summary["bids_names"][PREFIX + plain[6]] == f"{PREFIX}contrast-goLeft_clusters.tsv"


def test_a_label_is_the_same_for_a_subject_who_lacks_its_rival():
    everyone = published(["contrast-a-b_clusters.tsv", "contrast-ab_clusters.tsv"])
    lacking = published(["contrast-a-b_clusters.tsv"], skipped_contrasts={"ab": "why"})
    assert set(everyone) - set(lacking) == {"contrast-ab_clusters.tsv"}
    assert len(lacking) == 2


@pytest.mark.parametrize(
    ("runs", "copies"),
    [
        (("run-1_", "run-02_"), []),
        (("run-02_", "run-03_"), ["run-02_desc-acrossRun", "run-03_desc-acrossRun"]),
        (("dir-AP_", "dir-PA_"), ["dir-AP_desc-acrossDir", "dir-PA_desc-acrossDir"]),
    ],
)
def test_a_runs_files_are_also_named_for_its_source(runs, copies):
    plain = ["run-01_design.tsv", "run-02_design.tsv"]
    expected = {f"{copy}_design.tsv": name for copy, name in zip(copies, plain, strict=False)}
    assert published(plain, runs) == expected | {name: name for name in plain}
