from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from nipype_spatialvb import InputError
from nipype_spatialvb.io.confounds import read_confounds
from nipype_spatialvb.io.matrices import read_design_matrix
from nipype_spatialvb.io.tables import write_table
from nipype_spatialvb.io.timing._events import read_events
from tests.support.files import save_text

EVENTS = "onset\tduration\ttrial_type\n1.5\t2\tcafé\n20\t0.5\tb\n30\t2\tcafé\n"


@pytest.mark.parametrize(
    "content",
    [
        EVENTS,
        EVENTS.replace("\n", "\r\n").encode("utf-8-sig"),
        EVENTS.encode("utf-16"),
        EVENTS.encode("cp1252"),
        EVENTS.replace("\t", ","),
        EVENTS.replace("\t", ";").replace(".", ","),
        EVENTS.replace("\t", "   "),
        EVENTS.replace("onset", " Onset ").replace("café", '"cafe\u0301"'),
        EVENTS.encode("utf-16-le"),
        "Subject 1\n\n" + EVENTS.replace("\t", " \t "),
        '"onset" "duration" "trial_type"\n"1" 1.5 2 "café"\n"2" 20 0.5 "b"\n"3" 30 2 "café"\n',
        ",onset,duration,trial_type\n0,1.5,2,café\n1,20,0.5,b\n2,30,2,café\n",
        f"# a comment\n\n{EVENTS}\t\t\n40\t1\tn/a\n",
    ],
)
def test_events_as_editors_save_them(content):
    second, first = read_events(save_text("events.tsv", content)).conditions
    assert (first.name, second.name) == ("café", "b")
    assert_allclose([first.onsets, first.durations], [[1.5, 30], [2, 2]])
    assert_allclose([second.onsets, second.durations], [[20], [0.5]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (b"\x00\x01\x81", "not a text file"),
        (EVENTS.replace("café", "лицо").encode("cp1251"), "known encoding"),
        (EVENTS.encode() + b"40\t1\tcaf\xe9\n", "known encoding"),
        (EVENTS.replace("\tb", "\t\x1b[32mb"), "control code"),
        (EVENTS.replace("onset", "start"), "no column 'onset'"),
        (EVENTS.replace("20", "soon"), "line 3, column 'onset': 'soon'"),
        (EVENTS.replace("20", "1e999"), "not a number"),
        (EVENTS.replace("0.5", "-1"), "negative"),
        (EVENTS.replace("1.5", "1,500"), "decimal or thousands"),
        ("onset;duration\n1.500;0,5\n", "decimal or thousands"),
        (b"PK\x03\x04", "workbook"),
        (EVENTS.replace("\tb", ""), "line 3: 2 cells"),
        (EVENTS.replace("\tb", '\t"b'), "Close the quote"),
        (EVENTS.replace("duration", "onset"), "2 columns are called"),
    ],
)
def test_bad_events_name_the_file_and_the_cause(content, message):
    with pytest.raises(InputError, match=f"events.tsv.*{message}"):
        read_events(save_text("events.tsv", content))


def test_modulators_apply_where_they_have_values():
    text = "onset\tduration\ttrial_type\tgain\n1\t0\ta\t3\n9\t0\tb\tn/a\n20\t0\ta\t5\n"
    first, second = read_events(save_text("events.tsv", text), ["gain"]).conditions
    assert_allclose(first.modulators[0].values, [3, 5])
    assert second.modulators == ()


def test_confound_patterns_and_first_missing_value():
    text = "trans_x\ttrans_x_derivative1\tcsf\n1\tn/a\t9\n2\t1\tn/a\n5\t3\t9\n"
    path = save_text("confounds.tsv", text)
    series = read_confounds(path, ["trans_*"]).series
    assert_allclose(list(series.values()), [[1, 2, 5], [2, 1, 3]])
    with pytest.raises(InputError, match="line 3, column 'csf'"):
        read_confounds(path)


def test_motion_parameters_without_a_header():
    series = read_confounds(save_text("rp.txt", "  1.0e-01  -2\n  3.0e-01   4\n")).series
    assert_allclose(list(series.values()), [[0.1, 0.3], [-2, 4]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("#DIV/0!\t1\n2\t3\n4\t5\n", "line 1.*DIV"),
        ("1,0\n0,1\n0,0\n", "decimal, or part two columns"),
        ("x,note\n1,fine\n2,moved\n", "'note' holds no numbers.*--confound-columns"),
    ],
)
def test_doubtful_confounds(content, message):
    with pytest.raises(InputError, match=message):
        read_confounds(save_text("confounds.txt", content))


def test_another_column_may_settle_the_decimal_mark():
    (condition,) = read_events(save_text("e.csv", "onset;duration\n10,125;1,5\n")).conditions
    assert condition.onsets.tolist() == [10.125]


def test_nilearns_scan_times_are_not_a_regressor():
    path = save_text("design.csv", ",a,constant\n0.0,3,1\n2.5,1,1\n5.0,2,1\n")
    assert list(read_design_matrix(path).columns.series) == ["a", "constant"]


def test_design_needs_a_header():
    with pytest.raises(InputError, match="no header"):
        read_design_matrix(save_text("design.tsv", "1\t0\n0\t1\n"))


def test_written_text_cannot_act_as_a_formula():
    write_table(Path("out.tsv"), ["=cmd()", "b"], [[-1.5, None]])
    assert Path("out.tsv").read_text() == "'=cmd()\tb\n-1.5\tn/a\n"
