from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

from nipype_spatialvb import InputError
from nipype_spatialvb.interfaces import SpecifyDesign
from tests.support.designs import assert_same_design, cells, design, save_events
from tests.support.files import save_table, save_text

NAMES = ["trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z"]
MOTION = np.random.default_rng(0).normal(size=(120, 6))


def built(n_runs=1, **inputs):
    events = save_events("events.tsv", [(10, 5, "a"), (60, 5, "a"), (100, 5, "a")])
    return design(events_files=[events] * n_runs, **inputs)


def table(path, values, names=NAMES):
    return str(save_table(path, names, values))


def test_motion_from_each_tool():
    values = MOTION[:60]
    clean = table("clean.tsv", values[:, 3:], NAMES[3:])
    np.savetxt("rp_bold.txt", values, fmt="%24.15e")
    np.savetxt("mc.par", np.roll(values, 3, axis=1), newline="  \n")
    np.savetxt("dfile_rall.1D", np.roll(values, 3, axis=1), header="3dvolreg")
    savemat("regressors.mat", {"R": values, "names": cells(*NAMES)})
    table("old.tsv", values, ["X", "Y", "Z", "RotX", "RotY", "RotZ"])
    for name in ("rp_bold.txt", "mc.par", "dfile_rall.1D", "regressors.mat", "old.tsv"):
        columns = ["roll", "pitch", "yaw"] if name.endswith("1D") else ["rot_?"]
        found = built(confounds_files=name, confound_columns=columns)
        assert_same_design(found, built(confounds_files=clean))


def test_one_table_may_hold_all_runs():
    apart = [table(f"run{n}.tsv", half) for n, half in enumerate(np.split(MOTION, 2))]
    together = built(2, confounds_files=table("all.tsv", MOTION))
    assert_same_design(together, built(2, confounds_files=apart))
    with pytest.raises(InputError, match="1 confounds files for 2 runs"):
        built(2, confounds_files=apart[0])


def test_outliers_as_lists_and_as_flags():
    spikes = np.eye(60)[:, [0, 17, 59]]
    expected = built(confounds_files=table("spikes.tsv", spikes, ["a", "b", "c"]))
    save_text("art.txt", "0\n17\n59\n"), save_text("row.txt", "59, 0, 17\n")
    np.savetxt("censor.1D", 1 - spikes.sum(axis=1), fmt="%d")
    np.savetxt("flags.txt", spikes.sum(axis=1)), np.savetxt("fsl.txt", spikes)
    np.savetxt("flat.txt", [spikes.sum(axis=1)])
    for name in ("flat.txt", "art.txt", "row.txt", "censor.1D", "flags.txt", "fsl.txt"):
        found = built(outlier_files=name)
        assert_same_design(found, expected)
        assert "left out: 0, 17, 59." in " ".join(found.notes)
    assert_same_design(built(confounds_files="censor.1D"), expected)
    assert_same_design(built(outlier_files=str(save_text("none.txt", ""))), built())
    with pytest.raises(InputError, match="--outliers"):
        built(confounds_files="art.txt")
    with pytest.raises(InputError, match=r"line 2.*from 0 to 59"):
        built(outlier_files=str(save_text("art.txt", "3\n60\n")))
    with pytest.raises(InputError, match="a file for each run"):
        built(2, outlier_files="art.txt")


def test_a_wrong_row_count_gives_both():
    with pytest.raises(InputError, match=r"c\.tsv: it has 59 rows.*60 scans"):
        built(confounds_files=table("c.tsv", MOTION[:59]))


def test_a_misspelt_confound_lists_the_names():
    with pytest.raises(InputError, match=r"no column 'trans_w'.*'trans_x'"):
        built(confounds_files=table("c.tsv", MOTION[:60]), confound_columns=["trans_w"])


def test_zero_and_collinear_confounds_are_dropped_with_a_note():
    x = MOTION[:60, 0]
    found = built(confounds_files=table("c.tsv", np.c_[x, 0 * x, 2 * x + 1], ["x", "zero", "twin"]))
    assert_same_design(found, built(confounds_files=table("x.tsv", x, ["x"])))
    assert "collinear: 'zero', 'twin'" in " ".join(found.notes)


def test_filled_values_are_recorded():
    values = MOTION[:60].copy()
    values[0, 1] = np.nan
    found = built(confounds_files=table("c.tsv", values))
    assert_allclose(found.runs[0].nuisance[0, -5], 0, atol=1e-12)
    assert "mean in 'trans_y'" in " ".join(found.notes)


def test_several_tables_for_each_run_in_any_order():
    halves, physio = np.split(MOTION, 2), np.split(np.cos(np.arange(120.0) ** 2), 2)
    joined = [table(f"j{n}.tsv", np.c_[halves[n], physio[n]], "abcdefp") for n in (0, 1)]
    expected = built(2, confounds_files=joined)
    for folder in ("one", "two"):
        Path(folder).mkdir()
    for pattern in ("{kind}_run-{n}.tsv", "{kind}{n}.tsv", "{word}/{kind}.tsv"):
        motion, pulse = (
            [
                table(pattern.format(kind=kind, n=n + 1, word=word), parts[n], names)
                for n, word in enumerate(("one", "two"))
            ]
            for kind, parts, names in (("motion", halves, "abcdef"), ("pulse", physio, "p"))
        )
        by_run = [[motion[0], pulse[0]], [motion[1], pulse[1]]]
        pooled = table("all.tsv", np.concatenate(physio), "p")
        for files in (motion + pulse, by_run[0] + by_run[1], by_run, [*motion, pooled]):
            assert_same_design(built(2, confounds_files=files), expected)
    assert_same_design(built(2, confounds_files=["one", "two"]), expected)
    with pytest.raises(InputError, match="3 confounds files for 2 runs"):
        built(2, confounds_files=[*motion, pulse[0]])


def test_columns_are_chosen_among_a_runs_tables():
    files = [table("m.tsv", MOTION[:60]), "pulse.txt", "breath.txt"]
    np.savetxt(files[1], MOTION[60:, 0]), np.savetxt(files[2], MOTION[60:, 1])
    found = built(confounds_files=files, confound_columns=["rot_x", "column1"])
    joined = table("j.tsv", np.c_[MOTION[:60, 3], MOTION[60:, :2]], "abc")
    assert_same_design(found, built(confounds_files=joined))
    assert found.settings["confound_columns"] == ["rot_x", "column1", "column1_table3"]
    with pytest.raises(InputError, match=r"pulse\.txt: none of its columns"):
        built(confounds_files=files, confound_columns=["rot_x"])


def test_the_cache_sees_a_folder_of_confounds():
    Path("run").mkdir()
    keys = set()
    for rows in (59, 60):
        table("run/motion.tsv", MOTION[:rows])
        keys.add(SpecifyDesign(confounds_files="run").inputs.get_hashval()[1])
    assert len(keys) == 2
