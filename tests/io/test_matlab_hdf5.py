"""MATLAB's version 7.3 files give what the older ones do."""

from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from nipype_spatialvb import InputError
from nipype_spatialvb.io.confounds import read_confounds
from nipype_spatialvb.io.files import read_variables
from tests.io.test_timing import modulated
from tests.support.designs import assert_same_design, design


@contextmanager
def mat_file(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        yield file
    with open(path, "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def put(group, name, value):
    """Lists become cells, and a tuple of dicts an array of structs."""

    def references(items):
        pool = group.file.require_group("#refs#")
        made = [put(pool, f"item{next(NUMBERS)}", item).ref for item in items]
        return np.array(made, h5py.ref_dtype)[:, None]

    if isinstance(value, tuple):
        node, kind = group.create_group(name), "struct"
        for field in value[0]:
            if len(value) == 1:
                put(node, field, value[0][field])
            else:
                node[field] = references([item[field] for item in value])
    elif isinstance(value, list):
        node, kind = group.create_dataset(name, data=references(value)), "cell"
    elif isinstance(value, str):
        codes = np.frombuffer(value.encode("utf-16-le"), "<u2")[:, None]
        node, kind = group.create_dataset(name, data=codes), "char"
    elif value is None:
        node, kind = group.create_dataset(name, data=np.zeros(2, "u8")), "double"
        node.attrs["MATLAB_empty"] = 1
    else:
        data = np.array(value, float, ndmin=2).T
        node, kind = group.create_dataset(name, data=data, compression="gzip"), "double"
    node.attrs["MATLAB_class"] = np.bytes_(kind)
    return node


NUMBERS = iter(range(10**6))
GAIN = {"name": ["gain"], "param": [np.array([1, 2, 0.5])], "poly": [1]}


@pytest.mark.parametrize("pmod", [(GAIN,), (GAIN, dict.fromkeys(GAIN))])
def test_conditions(pmod):
    with mat_file("c.mat") as file:
        put(file, "names", ["a", "b", "never"])
        put(file, "onsets", [np.array([4.5, 40, 70.25]), np.array([[20], [100]]), None])
        put(file, "durations", [np.array([2, 3, 2]), 1, 0])
        put(file, "pmod", pmod), put(file, "tmod", [None, 1])
    assert_same_design(design(events_files="c.mat"), modulated())
    Path("c.mat").write_bytes(Path("c.mat").read_bytes()[:2000])
    with pytest.raises(InputError, match="truncated"):
        design(events_files="c.mat")


def test_regressors_keep_their_rows_and_names():
    with mat_file("r.mat") as file:
        put(file, "R", np.arange(6).reshape(3, 2)), put(file, "names", ["x", "é"])
    assert_array_equal(read_confounds(Path("r.mat")).series["é"], [1, 3, 5])


def test_sizes_cycles_and_links_are_refused():
    with mat_file("m.mat") as file:
        huge = file.create_dataset("huge", (10**6, 10**6), "f8", chunks=(10, 10))
        huge.attrs["MATLAB_class"] = "double"
        cycle = put(file, "cycle", [1])
        cycle[0, 0] = cycle.ref
        file["link"] = h5py.ExternalLink("other.mat", "/R")
    messages = {"huge": "values", "cycle": "within cells", "link": "elsewhere", "R": "lacks"}
    for name, message in messages.items():
        with pytest.raises(InputError, match=f"m.mat: .*{message}"):
            read_variables(Path("m.mat"), [name])
