"""Real files from each tool, against plain readers and the tools' own design matrices."""

import csv

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat

from nipype_spatialvb.io.confounds import read_confounds
from nipype_spatialvb.io.timing import read_timing
from nipype_spatialvb.records import DesignOptions
from tests.support.designs import design

RUN = {"n_scans": 104, "interscan_interval": 2.0}


@pytest.fixture
def side(real_data):
    return real_data / "side_files"


def found_in(folder, *patterns):
    paths = [path for pattern in patterns for path in sorted(folder.glob(pattern))]
    assert paths
    return paths


def records(path):
    with path.open() as stream:
        return list(csv.DictReader(stream, delimiter="\t"))


def events_of(path):
    (events,) = read_timing(DesignOptions(events_files=[str(path)]), [1.0])[1]
    assert events.warnings == ()
    return {condition.name: condition for condition in events.conditions}


def test_bids_events(side):
    for path in found_in(side, "bids_events/**/*_events.tsv"):
        expected = [
            (row.get("trial_type", "event"), float(row["onset"]), float(row["duration"]))
            for row in records(path)
            if row.get("trial_type") != "n/a"
        ]
        found = [
            (name, *pair)
            for name, condition in events_of(path).items()
            for pair in zip(condition.onsets, condition.durations, strict=True)
        ]
        assert sorted(found) == sorted(expected)


def test_fmriprep_confounds(side):
    for path in found_in(side, "fmriprep_confounds/*/*.tsv"):
        rows, series = records(path), read_confounds(path).series
        assert list(series) == list(rows[0])
        for name, values in series.items():
            expected = np.array([float(row[name].replace("n/a", "nan")) for row in rows])
            assert_allclose(values, np.nan_to_num(expected, nan=np.nanmean(expected)))


def test_motion(side):
    for path in found_in(side, "fsl/*/mc/*.par", "afni/dfile*", "afni/motion_demean.1D"):
        assert_array_equal(list(read_confounds(path).series.values()), np.loadtxt(path).T)
    path = side / "afni/motion_sub_001_censor.1D"
    spikes = list(read_confounds(path).series.values())
    assert_array_equal(spikes, np.eye(104)[np.loadtxt(path) == 0])


def test_spm_files(side):
    for path in found_in(side, "spm/*.mat"):
        stored = loadmat(path)
        names = [name.item() for name in stored["names"].ravel()]
        if "R" in stored:
            series = read_confounds(path).series
            assert list(series) == names
            assert_array_equal(list(series.values()), stored["R"].T)
            continue
        found = events_of(path)
        assert sorted(found) == sorted(names)
        for index, name in enumerate(names):
            assert_array_equal(found[name].onsets, stored["onsets"][0, index].ravel())
            assert_array_equal(found[name].durations, stored["durations"][0, index].ravel())


def correlations(ours, theirs, nuisance):
    pair = [x - nuisance @ np.linalg.lstsq(nuisance, x)[0] for x in (ours, theirs)]
    return np.diag(np.corrcoef(*pair, rowvar=False), ours.shape[1])


@pytest.mark.parametrize("name", ["fsl_default", "fsl_motion_reg"])
def test_fsl_timing_and_design(side, name):
    folder = side / "fsl" / name
    matrix = np.loadtxt(folder / "design.mat", comments="/")
    assert_array_equal(design(design_files=folder / "design.mat").runs[0].task, matrix)
    for path in found_in(folder, "custom_timing_files/*"):
        (condition,) = events_of(path).values()
        assert_array_equal(
            [condition.onsets, condition.durations, condition.amplitudes], np.loadtxt(path).T
        )
    built = design(
        events_files=str(folder / "custom_timing_files"), high_pass_filter_cutoff=60, **RUN
    )
    assert built.regressors == ("ev1", "ev2")
    assert built.warnings == ()
    run = built.runs[0]
    assert (correlations(run.task, matrix[:, :2], run.nuisance) > 0.95).all()


def test_afni_timing_and_design(side):
    folder = side / "afni"
    full, censored = (
        design(design_files=folder / name).runs[0] for name in ("X.nocensor.xmat.1D", "X.xmat.1D")
    )
    matrix, kept = (
        np.loadtxt(folder / "X.nocensor.xmat.1D"),
        np.loadtxt(folder / "motion_sub_001_censor.1D") == 1,
    )
    assert_array_equal(np.c_[full.nuisance[:, :3], full.task, full.nuisance[:, 3:]], matrix)
    assert_array_equal(censored.task[kept], np.loadtxt(folder / "X.xmat.1D")[:, 3:5])
    assert_array_equal(censored.nuisance[:, 9:], np.eye(104)[:, ~kept])
    files = [
        ("tone", str(folder / "tone_counting_onset_times.txt")),
        ("tone_probe", str(folder / "tone_counting_probe_duration.txt")),
    ]
    built = design(events_files=files, event_durations=4.0, **RUN)
    assert built.warnings == ()
    assert (correlations(built.runs[0].task, full.task, full.nuisance[:, :3]) > 0.95).all()
