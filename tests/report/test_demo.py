import re
from contextlib import chdir
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from PIL import Image
from scipy.ndimage import gaussian_filter

from nipype_spatialvb.report import with_comparison
from tests.support.files import load_map, spatialvb

from .fits import parse, pixels_of


@pytest.fixture(scope="module")
def _demo(tmp_path_factory):
    with chdir(folder := tmp_path_factory.mktemp("demo")):
        return folder, spatialvb("demo", "--out", "out").stdout


@pytest.fixture
def output(_demo, monkeypatch):
    """What the demo printed. The test runs beside the demo's folder ``out``."""
    folder, printed = _demo
    monkeypatch.chdir(folder)
    return printed


@pytest.mark.slow
@pytest.mark.usefixtures("output")
def test_the_demo_finds_what_it_planted():
    truth = load_map("out/simulated/truth-faces.nii.gz")
    probability = load_map("out/contrast-faces_stat-ppm_statmap.nii.gz")
    assert (probability[truth > 1] > 0.95).mean() > 0.9
    assert (probability[truth < 0.05] > 0.95).mean() < 0.001
    assert Path("out/report.html").read_text().count("data:image/png") >= 8


@pytest.mark.slow
def test_the_demo_s_errors_follow_from_its_files(output):
    assert str(Path("out/comparison.png").absolute()) in output
    printed = re.search(r"unsmoothed (\S+), smoothed (\S+), spatialvb (\S+)\.", output).groups()

    mask, names = load_map("out/mask.nii.gz") > 0, ("faces", "houses")
    truth = np.array([load_map(f"out/simulated/truth-{name}.nii.gz") for name in names])
    ours = np.array([load_map(f"out/contrast-{n}_stat-effect_statmap.nii.gz") for n in names])
    series = np.asarray(nib.load("out/simulated/bold.nii.gz").dataobj)[mask].astype(float)
    design, plain = np.loadtxt("out/design.tsv", skiprows=1), np.zeros_like(truth)
    plain[:, mask] = np.linalg.lstsq(design, 100 * series.T / series.mean())[0][:2]

    def error(estimate):
        return np.sqrt(np.mean((estimate - truth)[:, mask] ** 2))

    def smoothed(fwhm):
        sigma = fwhm / 3 / 2.3548
        weights = gaussian_filter(1.0 * mask, sigma, mode="constant") + 1e-12
        return gaussian_filter(plain, (0, sigma, sigma, sigma), mode="constant") / weights

    errors = [error(plain), min(error(smoothed(k)) for k in (4, 6, 8, 10, 12)), error(ours)]
    assert list(map(float, printed)) == pytest.approx(errors, abs=6e-4)
    assert errors == sorted(errors, reverse=True)

    (shown,) = parse("out/report.html").xpath("//*[@id='comparison']/img/@src")
    assert (pixels_of(shown)[..., :3] == np.array(Image.open("out/comparison.png"))).all()
    page = Path("out/report.html").read_text("utf-8")
    assert with_comparison(page, Path("out/comparison.png").read_bytes()) == page
