"""Round trips are exact, and any bytes give a result or an InputError."""

import io
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from nipype_spatialvb import InputError
from nipype_spatialvb.io.confounds import read_confounds, read_outliers
from nipype_spatialvb.io.matrices import read_design_matrix
from nipype_spatialvb.io.tables import read_table, write_table
from nipype_spatialvb.io.timing import read_timing
from nipype_spatialvb.records import DesignOptions
from tests.support.designs import cells
from tests.support.files import save_text
from tests.support.strategies import FLOATS, NAMES, SECONDS, damaged

EVENT = st.tuples(SECONDS, SECONDS, FLOATS.filter(bool))
RUNS = st.lists(st.lists(EVENT, max_size=4), min_size=1, max_size=3)


def mat_file(compressed=False, **variables):
    savemat(stream := io.BytesIO(), variables, do_compression=compressed)
    return b"MATLAB 5.0".ljust(116) + stream.getvalue()[116:]  # without the date


def events_in(files, n_runs, kind=None):
    runs = read_timing(
        DesignOptions(events_files=list(map(str, files)), timing_format=kind), [1.0] * n_runs
    )[1]
    return [
        {
            c.name: list(zip(c.onsets, c.durations, c.amplitudes, strict=True))
            for c in run.conditions
        }
        for run in runs
    ]


@given(st.lists(NAMES, max_size=4, unique=True), st.data())
def test_a_table_reads_back(names, data):
    header = [*names, "constant"]
    row = st.lists(FLOATS, min_size=len(header), max_size=len(header))
    rows = data.draw(st.lists(row, min_size=1, max_size=4))
    write_table(Path("t.tsv"), header, rows)
    table = read_table(Path("t.tsv"))
    assert list(table.header) == header
    assert np.transpose([table.numbers(name) for name in header]).tolist() == rows


@given(NAMES, st.lists(EVENT, min_size=1, max_size=4))
def test_bids_events_and_spm_conditions_read_back(name, events):
    header = ["onset", "duration", "modulation", "trial_type"]
    write_table(Path("e.tsv"), header, [(*event, name) for event in events])
    assert events_in(["e.tsv"], 1) == [{name: events}]
    onsets, durations, _ = np.transpose(events)
    content = mat_file(True, names=cells(name), onsets=cells(onsets), durations=cells(durations))
    assert events_in([save_text("e.mat", content)], 1) == [{name: [(*e[:2], 1) for e in events]}]


@given(RUNS)
def test_fsl_and_afni_timing_read_back(runs):
    expected = [{"a": run} if run else {} for run in runs]
    files = [
        save_text(
            f"a_run{n}.txt", "".join("{!r} {!r} {!r}\n".format(*e) for e in run or [(0, 0, 0)])
        )
        for n, run in enumerate(runs)
    ]
    assert events_in(files, len(runs), "fsl") == expected
    rows = [" ".join("{0!r}*{2!r}:{1!r}".format(*e) for e in run) or "*" for run in runs]
    assert events_in([save_text("a.1D", "\n".join(rows))], len(runs)) == expected


PMOD = {"name": cells("gain"), "param": cells(np.ones(2)), "poly": cells(1)}
CONDITIONS = {"names": cells("a"), "onsets": cells(np.ones(2)), "durations": cells(0), "pmod": PMOD}
SAMPLES = [
    b"onset\tduration\ttrial_type\n1.5\t2\ta\n20\tn/a\tb\n",
    b'"x";"y"\r\n1,5;2\r\n3;4\r\n',
    b"1 2 1\n20 2 1\n0 0 0\n",
    b"1*2:3 4*5:6\n*\n",
    b"1\n0\n1\n1\n",
    b"/NumWaves 2\n/NumPoints 2\n/Matrix\n1 2\n3 4\n",
    b'# ColumnLabels = "a#0 ; b#0"\n# ColumnGroups = "1,0"\n# GoodList = "0..1"\n1 2\n3 4\n',
    mat_file(**CONDITIONS, tmod=cells(1), orth=cells(0)),
    mat_file(True, **CONDITIONS),
    mat_file(R=np.eye(2), names=cells("a", "b")),
]
READERS = {
    "timing": lambda path: events_in([path], 1) + events_in([path, path], 2),
    "afni": lambda path: events_in([path], 2, "afni"),
    "fsl": lambda path: events_in([path], 1, "fsl"),
    "confounds": lambda path: [read_confounds(path).series],
    "outliers": lambda path: [read_outliers(path, 4).series],
    "design": lambda path: [read_design_matrix(path).columns.series],
}


@pytest.mark.slow
@pytest.mark.parametrize("reader", READERS)
@settings(max_examples=200)
@given(st.binary(max_size=60) | damaged(SAMPLES) | damaged(SAMPLES[-3:]))
def test_any_bytes_give_finite_numbers_or_an_input_error(reader, content):
    with suppress(InputError):
        for found in READERS[reader](save_text("a.txt", content)):
            assert all(np.isfinite(values).all() for values in found.values())
