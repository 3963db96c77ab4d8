import re
from pathlib import Path

import nibabel as nib
import numpy as np

PAGE = Path(__file__).parents[2] / "docs" / "python.md"


def run_example(number):
    names = {}
    exec(re.findall(r"```python\n(.*?)```", PAGE.read_text(), re.DOTALL)[number], names)
    return names


def test_the_example_with_files_finds_the_planted_blob():
    peak = run_example(0)["peak"]
    centre = -12 if peak["effect"] > 0 else 12  # of the blob for faces, or of that for houses
    assert np.linalg.norm([peak["x"] - centre, peak["y"], peak["z"]]) < 5
    truth = nib.load("example/derivatives/truth-face_minus_house.nii.gz").get_fdata()
    assert (nib.load("faces.nii.gz").get_fdata()[truth > 1.5] > 0.95).all()
    assert "faces" in Path("report.html").read_text(encoding="utf-8")


def test_the_example_with_arrays_finds_the_planted_block():
    effect = run_example(1)["effect"]
    assert 0.7 < effect[5:8, 5:8, 3:5].mean() < 1.3
    assert abs(effect[11:].mean()) < 0.05
