"""MAT-files of the versions that SciPy reads."""

import io
import struct
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_equal
from scipy import sparse
from scipy.io import savemat

from nipype_spatialvb import InputError
from nipype_spatialvb.io.files import read_variables
from nipype_spatialvb.io.files._matlab_hdf5 import UnsupportedValue
from tests.support.designs import cells
from tests.support.files import save_text


def saved(**variables):
    savemat(stream := io.BytesIO(), variables)
    return stream.getvalue()


def read(content, *required, optional=()):
    return read_variables(save_text("m.mat", content), required, optional)


def test_cells_structs_and_text_keep_their_nesting():
    pmod = {"name": cells("é"), "param": cells(np.arange(2)), "poly": []}
    content = saved(pmod=pmod, rows=np.array(["ab", "c "]), blank="", bare={}, column=[[1], [2]])
    expected = {
        "pmod": [{"name": ["é"], "param": [np.array([[0, 1]])], "poly": np.empty(0)}],
        "rows": ["ab", "c "],
        "blank": "",
        "bare": [],
        "column": np.array([[1], [2]]),
    }
    assert_equal(read(content, *expected), expected)


@pytest.mark.parametrize("value", [1j, sparse.eye_array(2, format="csc")])
def test_complex_and_sparse_arrays_are_marked(value):
    assert isinstance(read(saved(R=value), "R")["R"], UnsupportedValue)


def test_accents_in_sixteen_bit_text():
    """MATLAB stores text so, and SciPy does not: numbers are saved, and given the class char."""
    content = bytearray(saved(name=np.array([*map(ord, "größe顔")], np.uint16)))
    content[144] = 4
    assert read(bytes(content), "name") == {"name": "größe顔"}


def test_undecodable_text_is_refused():
    with pytest.raises(InputError, match="damaged"):
        read(saved(name="a cafe").replace(b"cafe", b"caf\xe9"), "name")


def test_a_type_code_that_crashes_scipy_is_an_input_error(capfd):
    content = saved(R=np.eye(2)).replace(struct.pack("<II", 9, 32), struct.pack("<II", 14, 32))
    with pytest.raises(InputError, match=r"m\.mat.*damaged"):
        read(content, "R")
    assert capfd.readouterr() == ("", "")


def test_a_cut_before_an_optional_variable_is_noticed():
    content = saved(R=np.eye(2), unused=np.ones(500), names=cells("a", "b"))
    with pytest.raises(InputError, match="truncated"):
        read(content[:2000], "R", optional=["names"])


def test_a_worker_of_a_pool_can_read():
    save_text("m.mat", saved(name="a"))
    with get_context("fork").Pool(1) as pool:
        assert pool.apply(read_variables, (Path("m.mat"), ["name"])) == {"name": "a"}
