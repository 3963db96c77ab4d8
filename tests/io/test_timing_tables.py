"""Zeros and ones, AFNI's global times, and the columns of an events table."""

from pathlib import Path

import numpy as np
import pytest

from nipype_spatialvb import InputError
from tests.support.designs import assert_same_design, design, save_events
from tests.support.files import save_text

SCANS = {"a": [3, 20, 21, 44], "b": [9, 30, 52], "c": [14, 38, 49]}
FLAGS = np.array([np.isin(range(60), scans) for scans in SCANS.values()], int).T
TWO_RUNS = {"n_scans": [60, 60]}


def bids(*runs, more=(), **options):
    files = [save_events(f"clean{n}.tsv", rows, more) for n, rows in enumerate(runs)]
    return design(events_files=files, **options)


def impulses(names="abc", duration=0, flags=FLAGS):
    pairs = zip(names, flags.T, strict=False)
    return [(2 * scan, duration, name) for name, is_on in pairs for scan in np.flatnonzero(is_on)]


def table(path, values, header="", delimiter="\t", fmt="%d"):
    Path(path).parent.mkdir(exist_ok=True)
    np.savetxt(path, values, fmt, delimiter, header=delimiter.join(header), comments="")
    return path


def test_zeros_and_ones_with_any_header_or_none():
    numbered = [f"column{n}" for n in (1, 2, 3)]
    for path, names in (
        (table("named.csv", FLAGS, "abc", ","), "abc"),
        (table("numbers.tsv", FLAGS, "123"), "123"),
        (table("bare.1D", FLAGS, delimiter=" ", fmt="%e"), numbered),
        (table("two.txt", FLAGS[:, :2]), numbered[:2]),
        (table("r.tsv", np.where(FLAGS, "TRUE", "FALSE"), "abc", fmt="%s"), "abc"),
    ):
        assert_same_design(design(events_files=path), bids(impulses(names)))
    found = design(events_files="named.csv", timing_format="binary", event_durations=3.0)
    assert_same_design(found, bids(impulses(duration=3)))


def test_stretches_of_ones_are_blocks():
    flags = np.isin(range(60), [*range(5, 15), *range(30, 38), 59])
    rows = [(10, 20, "task"), (60, 16, "task"), (118, 2, "task")]
    assert_same_design(design(events_files=table("task.1D", flags)), bids(rows))


def test_zeros_and_ones_of_several_runs():
    runs = FLAGS, FLAGS[::-1] * [1, 1, 0]
    expected, pooled = bids(*(impulses(flags=run) for run in runs)), np.vstack(runs)
    columns = [(n, name, run[:, i]) for n, run in enumerate(runs) for i, name in enumerate("abc")]
    apart = [table(f"r{n}/{name}.txt", values) for n, name, values in columns]
    for files in (
        [table("one.tsv", runs[0], "abc"), table("two.tsv", runs[1][:, :2], "ab")],
        [table("all.tsv", pooled, "abc")],
        [(name, table(f"stim{i}.1D", pooled[:, i])) for i, name in enumerate("abc")],
        apart,
        ["r0", "r1"],
    ):
        assert_same_design(design(events_files=files, **TWO_RUNS), expected)


@pytest.mark.parametrize(
    ("values", "header", "options", "message"),
    [
        (FLAGS[1:], "", {}, "zeros and ones.*59 rows.*60 scans"),
        (FLAGS, "", {"timing_format": "fsl"}, "zeros and ones"),
        (FLAGS[:, 0], "", {"timing_format": "afni"}, "zeros and ones"),
        (FLAGS.T, "", {}, "a column per scan"),
        (FLAGS.T[:1], "", {}, "a column per scan"),
        (FLAGS * 2, "", {}, "a row per scan"),
        (np.c_[range(60), FLAGS[:, 1:]], "", {}, "a row per scan"),
        (FLAGS * [1, 2, 1], "abc", {}, "line 11, column 'b'.*neither 0 nor 1"),
        (np.c_[FLAGS, np.ones(60)], "abcd", {}, "'d' is 1 throughout"),
    ],
)
def test_a_row_per_scan_is_never_fitted_as_onsets(values, header, options, message):
    with pytest.raises(InputError, match=f"t.txt.*{message}"):
        design(events_files=table("t.txt", values, header), **options)


def test_fsl_files_padded_with_zeros_stay_fsl():
    files = [table("a.txt", [[0, 0, 0]] * 57 + [[8, 1, 1], [50, 1, 1], [100, 1, 1]])]
    files.append(table("b.txt", np.zeros((60, 3))))
    assert_same_design(design(events_files=files), bids([(t, 1, "a") for t in (8, 50, 100)]))


@pytest.mark.parametrize("suffix", ["", ":4"])
@pytest.mark.parametrize("onsets", [[10, 100, 120, 215.5], [10, 215.5]])
def test_one_column_holds_afnis_global_times(onsets, suffix):
    path = save_text("a.1D", "".join(f"{onset}{suffix}\n" for onset in onsets))
    runs = [[(t - start, 4, "a") for t in onsets if 0 <= t - start < 120] for start in (0, 120)]
    options = TWO_RUNS | ({} if suffix else {"event_durations": 4.0})
    assert_same_design(design(events_files=str(path), **options), bids(*runs))


def test_a_column_that_fits_both_readings_follows_the_option_or_the_other_files():
    path, local = str(save_text("a.1D", "10:4\n50:4\n")), ([(10, 4, "a")], [(50, 4, "a")])
    assert_same_design(design(events_files=path, timing_format="afni", **TWO_RUNS), bids(*local))
    found = design(events_files=path, timing_format="afni-global", **TWO_RUNS)
    assert np.array_equal(found.runs[0].task, bids(local[0] + local[1]).runs[0].task)
    assert "none falls in the last run" in " ".join(found.warnings)
    files = [path, str(save_text("b.1D", "130:1\n"))]
    expected = bids(local[0] + local[1], [(10, 1, "b")])
    assert_same_design(design(events_files=files, **TWO_RUNS), expected)
    save_text("b.1D", "90:1 *\n*\n")
    expected = bids([*local[0], (90, 1, "b")], local[1])
    assert_same_design(design(events_files=files, **TWO_RUNS), expected)


def test_global_times_in_scans_of_unequal_runs():
    path, runs = str(save_text("a.1D", "5:1\n35:1\n70:1\n")), {"n_scans": [40, 60]}
    expected = bids([(10, 2, "a"), (70, 2, "a")], [(60, 2, "a")], **runs)
    assert_same_design(design(events_files=path, timing_units="scans", **runs), expected)


def test_rows_without_an_onset_are_dropped_and_counted():
    found = bids([*impulses(), ("n/a", "n/a", "a"), ("n/a", 2, "missed")])
    assert_same_design(found, bids(impulses()))
    assert "2 rows without an onset" in " ".join(found.notes)


ROWS = [(10, "face", "1.0"), (30, "house", 1), (50, "face", 2), (70, "face", 1), (99, "cue", "n/a")]


def untyped():
    text = "".join(f"{onset}\t1\t{kind}\t{load}\t0.{onset}\n" for onset, kind, load in ROWS)
    return str(save_text("e.tsv", "onset\tduration\tstim_type\tLoad\trt\n" + text))


def test_conditions_from_one_column_or_several():
    expected = bids([(onset, 1, kind) for onset, kind, _ in ROWS])
    assert_same_design(design(events_files=untyped(), condition_column="stim_type"), expected)
    names = ["face_load1", "house_load1", "face_load2", "face_load1", "cue"]
    expected = bids([(row[0], 1, name) for row, name in zip(ROWS, names, strict=True)])
    found = design(events_files=untyped(), condition_column=["stim_type", "load"])
    assert_same_design(found, expected)
    with pytest.raises(InputError, match=r"no column 'kind'.*'stim_type'"):
        design(events_files=untyped(), condition_column="kind")
    rows = [(10, 1, "a_b", "c"), (90, 1, "a", "b_c")]
    with pytest.raises(InputError, match="would be called 'a_b_c'"):
        bids(rows, more=["x"], condition_column=["trial_type", "x"])


def test_without_trial_type_the_likely_columns_are_listed():
    found = design(events_files=untyped())
    assert found.regressors == ("event",)
    assert found.warnings == (found.naming_advice,)
    assert found.naming_advice.endswith(
        "may be in 'stim_type' ('cue', 'face', 'house') or 'Load' ('1', '2'). "
        "Choose with --condition-column."
    )


def test_a_column_of_amplitudes():
    rows = [(10, 1, "a", 2), (50, 1, "a", 0.5), (100, 1, "b", "n/a")]
    expected = bids([*rows[:2], (100, 1, "b", 1)], more=["modulation"])
    assert_same_design(bids(rows, more=["Amplitude"], amplitude_column="amplitude"), expected)
    (warning,) = bids(rows, more=["Amplitude"]).warnings
    assert "'Amplitude' varies" in warning
    assert "--amplitude-column" in warning
    assert bids(rows, more=["amplitude"], modulators=["amplitude"]).warnings == ()
    assert bids(rows[::2], more=["amplitude"]).warnings == ()
    with pytest.raises(InputError, match=r"line 5.*is missing"):
        bids([*rows, (70, 1, "a", "n/a")], more=["gain"], amplitude_column="gain")
