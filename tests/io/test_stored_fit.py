import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from nipype_spatialvb import InputError
from nipype_spatialvb.analysis import summarise
from nipype_spatialvb.interfaces import ComputePPM, WriteReport
from nipype_spatialvb.io.files import atomic_write
from nipype_spatialvb.io.store import load_stored_fit, save_fit
from nipype_spatialvb.io.store._archive import write_archive
from tests.support.files import DATA, load_map, save_text

VERSION_1, VERSION_2 = DATA / "fit-version1.npz", DATA / "fit-version2.npz"


def test_version_1_still_gives_its_results():
    expected = json.loads((DATA / "fit-version1.json").read_text())
    summary = json.loads(json.dumps(summarise(load_stored_fit(VERSION_1))))
    assert {key: summary[key] for key in expected["summary"]} == expected["summary"]
    inputs = {"fit_file": VERSION_1, "contrasts": [expected["contrast"]]}
    outputs = ComputePPM(**inputs).run().outputs
    for name in ("effect", "variance", "ppm"):
        found = load_map(outputs.get()[f"{name}_images"][0])
        assert_allclose(found, expected[name], rtol=1e-6, atol=1e-12)
    assert "Convergence" in Path(WriteReport(**inputs).run().outputs.report_file).read_text()


def test_version_2_still_gives_its_unsmoothed_estimates_and_findings():
    expected = json.loads((DATA / "fit-version2.json").read_text())
    sphere = tuple(expected["sphere"])
    inputs = {"fit_file": VERSION_2, "contrasts": [expected["contrast"]], "spheres": [sphere]}
    outputs = ComputePPM(**inputs).run().outputs
    for name in ("raweffect", "rawvariance"):
        found = load_map(outputs.get()[f"{name}_images"][0])
        assert_allclose(found, expected[name], rtol=1e-5)
    (summary,) = outputs.summaries
    (region,), stored = summary["regions"], expected["region"]
    assert region["effect"] == pytest.approx(stored["effect"], rel=1e-4)
    # The interval is measured anew from null images, which have some 20 degrees of freedom.
    assert region["upper"] - region["lower"] == pytest.approx(
        stored["upper"] - stored["lower"], rel=0.2
    )
    assert summary["findings"]["n_voxels"] > 0


@pytest.mark.parametrize("path", [VERSION_1, VERSION_2])
def test_saving_a_loaded_fit_loses_nothing(path):
    save_fit(Path("copy.npz"), load_stored_fit(path))
    with np.load(path) as original, np.load("copy.npz") as copy:
        assert set(original) == set(copy)
        for name in original:
            assert_array_equal(copy[name], original[name])


def test_newer_format_asks_for_an_upgrade():
    write_archive(Path("fit.npz"), "fit", 99, {}, {})
    with pytest.raises(InputError, match="Upgrade"):
        load_stored_fit(Path("fit.npz"))


def test_truncated_and_pickled_files_are_refused():
    np.savez("pickled.npz", header=np.array([{}], dtype=object))
    for path in (save_text("cut.npz", VERSION_1.read_bytes()[:-100]), Path("pickled.npz")):
        with pytest.raises(InputError, match="not a complete fit"):
            load_stored_fit(path)


def test_interrupted_write_leaves_the_earlier_file():
    path = save_text("fit.npz", "earlier")

    def interrupt():
        with atomic_write(path) as stream:
            stream.write(b"half")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupt()
    assert [file.read_text() for file in path.parent.iterdir()] == ["earlier"]
