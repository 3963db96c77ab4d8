"""Every form of timing gives the design of the equivalent BIDS events."""

from pathlib import Path

import numpy as np
import pytest
from nipype.algorithms.modelgen import gen_info
from nipype.interfaces.base import Bunch
from numpy.testing import assert_allclose
from scipy.io import savemat

from nipype_spatialvb import InputError
from nipype_spatialvb.interfaces import SpecifyDesign
from tests.support.designs import assert_same_design, cells, design, save_events
from tests.support.files import save_text

FIRST = [(4.5, 2, "a", 1), (40, 3, "a", 2), (70.25, 2, "a", 0.5), (20, 1, "b", 1), (100, 1, "b", 1)]
SECOND = [(10, 2, "a", 3), (55, 1, "a", 1), (98, 2, "a", 1.5)]
TWO_RUNS = {"n_scans": [60, 60]}


def bids(*runs, column="modulation", **options):
    files = [save_events(f"clean{n}.tsv", rows, [column]) for n, rows in enumerate(runs)]
    return design(events_files=files, **options)


def fsl(path, rows, name):
    Path(path).parent.mkdir(exist_ok=True)
    text = "".join(
        f"{onset}\t{length}  {h}\n" for onset, length, condition, h in rows if condition == name
    )
    return str(save_text(path, text or "0 0 0\n"))


def plain(rows):
    return [(*row[:3], 1) for row in rows]


def test_fsl_files_of_one_run():
    files = [fsl("b.txt", FIRST, "b"), fsl("a.txt", FIRST, "a")]
    assert_same_design(design(events_files=files), bids(FIRST))


def test_fsl_runs_by_name_by_pair_by_folder_and_by_list():
    expected, runs = bids(FIRST, SECOND), list(enumerate((FIRST, SECOND), 1))
    named = [fsl(f"all/run-{n}_{name}.txt", rows, name) for n, rows in runs for name in "ab"]
    nested = [[fsl(f"r{n}/{name}.txt", rows, name) for name in "ab"] for n, rows in runs]
    pairs = [
        (name, fsl(f"ev{n}{i}.txt", rows, name)) for i, name in enumerate("ab") for n, rows in runs
    ]
    for files in (named, ["all"], nested, ["r1", "r2"], pairs):
        assert_same_design(design(events_files=files, **TWO_RUNS), expected)
    Path("r2/b.txt").write_text("")
    assert_same_design(design(events_files=["r1", "r2"]), expected)
    Path("r2/b.txt").unlink()
    assert_same_design(design(events_files=["r1", "r2"]), expected)
    with pytest.raises(InputError, match="1 files of the condition 'b' for 2 runs"):
        design(events_files=named[:3], **TWO_RUNS)
    with pytest.raises(InputError, match="named after several"):
        design(events_files=[named[i] for i in (0, 3, 2, 1)], **TWO_RUNS)


def test_fsl_timing_from_a_spreadsheet():
    text = "4,5;2;1\r\n40;3;2\r\n70,25;2;0,5\r\n".encode("utf-16")
    assert_same_design(design(events_files=str(save_text("a.csv", text))), bids(FIRST[:3]))


def test_afni_rows_with_amplitudes_and_durations():
    a = save_text("a.1D", "# note\n4.5*1:2 40*2:3 70.25*0.5:2\n\n10*3:2 55x1:1 98*1.5:2 *\n")
    for absent in ("*", "* *", "-1:1"):
        files = [str(a), str(save_text("b.1D", f"20:1 100:1\n{absent}\n"))]
        assert_same_design(design(events_files=files, **TWO_RUNS), bids(FIRST, SECOND))
    options = {"modulators": ["gain"], **TWO_RUNS}
    expected = bids(FIRST[:3], SECOND, column="gain", **options)
    assert_same_design(design(events_files=str(a), **options), expected)


def test_afni_onsets_alone_take_their_duration_from_an_option():
    rows = [(onset, 8, "a", 1) for onset in (5, 35, 65, 95)]
    for text in ("5 35 65 95\n", "5\n35\n65\n95\n"):
        path = str(save_text("a.txt", text))
        for given in (8.0, {"a": 8.0}):
            assert_same_design(design(events_files=path, event_durations=given), bids(rows))
    assert "as far apart as blocks" in design(events_files=path).warnings[0]
    with pytest.raises(InputError, match="'c' applies to no condition"):
        design(events_files=path, event_durations={"c": 8.0})


@pytest.mark.parametrize(
    ("name", "text", "n_runs", "message"),
    [
        ("a.txt", "10 50 90\n", 1, "--timing-format fsl or afni"),
        ("a.txt", "10 50 90\n20 60 99\n", 1, "--timing-format fsl or afni"),
        ("a.txt", "10\n50\n", 2, "--timing-format afni;.*afni-global"),
        ("a.txt", "10:2\n50:2\n", 2, "--timing-format afni;.*afni-global"),
        ("a.tsv", "10\t2\t1\n50\t2\t2\n", 1, "heights or a trial_type"),
        ("a.txt", "# onset duration trial_type\n10 2 1\n50 2 2\n", 1, "heights or a trial_type"),
        ("a.tsv", "10\t2\tface\n50\t2\thouse\n", 1, "no header"),
        ("a.txt", "10 2\n50 2\n90 2\n", 1, "3 rows for 1 runs"),
        ("a.txt", "10 2 1\n50 2\n90 2 1\n", 1, "3 rows for 1 runs"),
        ("a.txt", "10 2 1\n50 x 1\n90 2 1\n", 1, "line 2.*not a number"),
        ("a.txt", "10 -2 1\n90 2 1\n", 1, "negative"),
        ("a.txt", "0\n1\n2\n0\n" * 15, 1, "one value per scan"),
        ("a.1D", "30\n*\n90\n", 1, "3 rows for 1 runs"),
        ("a.1D", "10:2 50\n", 1, "only some events"),
        ("a.1D", "10:2 5o:2\n", 1, "line 1: '5o:2'"),
        ("a.1D", "10*1,2 50*3,4\n", 1, "2 amplitudes"),
        ("a.tsv", "", 1, "empty"),
    ],
)
def test_doubtful_or_wrong_timing_is_refused(name, text, n_runs, message):
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        design(events_files=str(save_text(name, text)), n_scans=[60] * n_runs)


def test_an_option_or_the_other_files_decide():
    path = str(save_text("a.txt", "10 50 90\n"))
    assert_same_design(design(events_files=path, timing_format="fsl"), bids([(10, 50, "a", 90)]))
    rows = [(onset, 0, "a", 1) for onset in (10, 50, 90)]
    options = {"event_durations": 0.0}
    assert_same_design(design(events_files=path, timing_format="afni", **options), bids(rows))
    files = [path, str(save_text("b.txt", "30 *\n"))]
    assert_same_design(design(events_files=files, **options), bids([*rows, (30, 0, "b", 1)]))
    with pytest.raises(InputError, match="one format"):
        design(events_files=[fsl("c.txt", FIRST, "a"), files[1]])


def modulated(**options):
    rows = [(*row[:3], row[3] if row[2] == "a" else "n/a") for row in FIRST]
    rows = [(*row[:3], row[0] / 60 if row[2] == "b" else "n/a", row[3]) for row in rows]
    path = save_events("clean.tsv", rows, ["time", "gain"])
    return design(events_files=path, modulators=["time", "gain"], **options)


def spm(compressed=True, **more):
    pmod = np.zeros(1, dtype=[(field, object) for field in ("name", "param", "poly")])
    pmod[0] = cells("gain"), cells(np.array([1, 2, 0.5])), cells(1)
    content = {
        "names": cells("a", "b", "never"),
        "onsets": cells(np.array([4.5, 40, 70.25]), np.array([[20], [100]], np.uint8), []),
        "durations": cells(np.array([2.0, 3, 2]), 1, 0),
        "pmod": pmod,
        "tmod": cells([], 1),
    }
    savemat("conditions.mat", content | more, do_compression=compressed)
    return "conditions.mat"


@pytest.mark.parametrize("compressed", [True, False])
def test_spm_conditions_with_modulators(compressed):
    assert_same_design(design(events_files=spm(compressed)), modulated())


def test_spm_can_turn_orthogonalisation_off():
    path = spm(orth=cells(0, 0))
    assert_same_design(design(events_files=path), modulated(orthogonalization="none"))
    assert_same_design(design(events_files=path, orthogonalization="all"), modulated())


def test_wrong_mat_files():
    for more, message in (
        ({"durations": cells(1, 1)}, "2 durations, 3 names"),
        ({"durations": cells(np.ones(2), 1, 1)}, "'a': 2 durations for 3 onsets"),
        ({"onsets": np.ones(3)}, "cell arrays"),
        ({"names": cells("a", "a", "b")}, "used twice"),
    ):
        with pytest.raises(InputError, match=message):
            design(events_files=spm(**more))
    savemat("SPM.mat", {"SPM": {"xY": 1}})
    save_text("new.mat", b"MATLAB 7.3 MAT-file".ljust(600))
    save_text("cut.mat", Path(spm()).read_bytes()[:-20])
    for name, message in (("SPM", "holds 'SPM'"), ("new", "damaged"), ("cut", "truncated")):
        with pytest.raises(InputError, match=f"{name}.mat.*{message}"):
            design(events_files=f"{name}.mat")


def test_a_bunch_and_its_session_info():
    bunch = Bunch(
        conditions=["a", "b"],
        onsets=[[4.5, 40, 70.25], np.array([20, 100])],
        durations=[[2, 3, 2], [1]],
        pmod=[Bunch(name=["gain"], param=[[1, 2, 0.5]], poly=[1]), None],
        tmod=[0, 1],
    )
    assert_same_design(design(subject_info=[bunch]), modulated())
    del bunch.pmod, bunch.tmod
    bunch.update(amplitudes=[[1, 2, 0.5], [1, 1]], regressors=[np.arange(60.0) % 7])
    confounds = str(save_text("c.txt", "".join(f"{n % 7}\n" for n in range(60))))
    assert_same_design(design(subject_info=bunch), bids(FIRST, confounds_files=confounds))
    from_nipype = gen_info([[fsl("a.run001.txt", FIRST, "a"), fsl("b.run001.txt", FIRST, "b")]])
    assert_same_design(design(subject_info=from_nipype), bids(FIRST))


def test_the_cache_sees_all_of_a_bunch_and_of_a_folder():
    def key(**inputs):
        return SpecifyDesign(**inputs).inputs.get_hashval()[1]

    onsets = np.arange(5000.0)
    before = key(subject_info=Bunch(onsets=[onsets]))
    onsets[2500] += 0.5
    assert key(subject_info=Bunch(onsets=[onsets])) != before
    fsl("run/a.txt", FIRST, "a")
    before = key(events_files="run")
    fsl("run/a.txt", SECOND, "a")
    assert key(events_files="run") != before


@pytest.mark.parametrize(("unit", "factor"), [("scans", 0.5), ("msecs", 1000)])
def test_other_units_need_their_option(unit, factor):
    rows = [(onset * factor, length * factor, *rest) for onset, length, *rest in FIRST]
    assert_same_design(bids(rows, timing_units=unit), bids(FIRST))
    try:
        complaint = bids(rows).warnings[0]
    except InputError as error:
        complaint = str(error)
    assert "--timing-units" in complaint


def test_durations_that_cannot_be_seconds():
    assert "milliseconds" in bids([(row[0], 100, *row[2:]) for row in FIRST]).warnings[0]


def test_missing_values_numeric_names_and_extra_columns():
    rows = [(10, "n/a", 1, "x"), (50, 0, 1, "y"), (30, 2, "n/a", ""), (90, 2, 2, "n/a")]
    found = design(events_files=save_events("e.tsv", rows, ["stim_file"]))
    assert found.regressors == ("1", "2")
    assert_same_design(found, bids([(10, 0, 1, 1), (50, 0, 1, 1), (90, 2, 2, 1)]))
    assert "1 rows without a trial_type" in " ".join(found.notes)
    path = str(save_text("e.tsv", "onset\tduration\n10\t2\n90\t2\n"))
    assert_same_design(design(events_files=path), bids([(10, 2, "event", 1), (90, 2, "event", 1)]))


def test_negative_unsorted_and_duplicate_onsets():
    assert_same_design(bids(FIRST[::-1]), bids(FIRST))
    early, later = (bids([(onset, 0, "a", 1)]).runs[0].task for onset in (-4, 6))
    assert_allclose(early[:-5], later[5:])
    twice = bids([*SECOND, SECOND[1]])
    assert "1 events of 'a' repeat an onset" in twice.warnings[0]
    assert_allclose(bids([SECOND[0]] * 2).runs[0].task, 2 * bids([SECOND[0]]).runs[0].task)


def test_a_condition_that_one_run_lacks():
    found = bids(SECOND, FIRST)
    assert found.regressors == ("a", "b")
    assert [run.task[:, 1].any() for run in found.runs] == [False, True]
    assert found.warnings == ()


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        (["face", "house"], ["Face", "house"], "'face', 'Face' differ only in case"),
        (["face", "house"], ["event", "event"], "lacks the other runs' conditions"),
        (["PA", "NA"], ["PA", "PA"], "NA are taken as missing"),
    ],
)
def test_names_that_may_not_mean_what_they_say(first, second, message):
    runs = ([(10, 1, one, 1), (100, 1, other, 1)] for one, other in (first, second))
    assert message in bids(*runs).warnings[0]


def test_numeric_names_match_however_a_run_writes_them():
    def run(*names):
        return [(10, 1, names[0], 1), (100, 1, names[1], 1)]

    assert_same_design(bids(run(1, 2), run(1.0, 2.0)), bids(run(1, 2), run(1, 2)))


def test_events_long_before_the_run_and_unknown_fields():
    assert "before the first scan" in bids([(-90, 1, "a", 1), *SECOND]).warnings[0]
    fields = {"conditions": ["a"], "onsets": [[10, 100]], "durations": [[1]], "amplitude": [[2]]}
    for given in (fields, np.array([Bunch(**fields)])):
        assert "'amplitude' are not read" in design(subject_info=given).warnings[0]


def test_modulation_named_as_a_modulator_is_not_also_the_height():
    found = bids(SECOND, modulators=["modulation"]).runs[0].task
    assert_allclose(found[:, :1], bids(plain(SECOND)).runs[0].task)


def test_a_misspelt_column_lists_the_others():
    with pytest.raises(InputError, match=r"no column 'gian'.*'trial_type', 'gain'"):
        bids(FIRST, column="gain", modulators=["gian"])
