import gc
import os
import shutil
from pathlib import Path

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

os.environ["NIPYPE_NO_ET"] = "1"
os.environ["OPENBLAS_NUM_THREADS"] = "1"  # or each process that a test starts spins up a pool
gc.set_threshold(100_000)  # a search for cycles visits all that the tests have imported

settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A worker takes a whole file, to make its fixtures once, or all tests of the one SLURM.

    Those go first, as they are the longest share.
    They, the tests in a browser and the fits of real data count as slow.
    """

    def group(item):
        is_slurm = "slurm" in item.fixturenames or "slurm" in item.name
        return "slurm" if is_slurm else f"{item.path.parent.name}.{item.path.stem}"

    items.sort(key=lambda item: group(item) != "slurm")
    for item in items:
        item.add_marker(pytest.mark.xdist_group(group(item)))
        is_real = item.path.stem == "test_real_data"
        if group(item) == "slurm" or "browser" in item.fixturenames or is_real:
            item.add_marker(pytest.mark.slow)


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True, scope="session")
def _one_blas_thread():
    """As in the interfaces; on small matrices more threads are many times slower."""
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("SPATIALVB_TEST_DATA")
    if not folder:
        pytest.skip("SPATIALVB_TEST_DATA is not set, so there are no real data")
    return Path(__file__).parents[1] / folder


@pytest.fixture(scope="session")
def subject():
    from nipype_spatialvb.simulation import simulate_subject

    return simulate_subject(shape=(14, 16, 12), n_scans=120, seed=1)


@pytest.fixture(scope="session")
def subject_files(subject, tmp_path_factory):
    from nipype_spatialvb.simulation import write_subject

    return write_subject(subject, tmp_path_factory.mktemp("subject"))


@pytest.fixture(scope="session")
def example_study(tmp_path_factory):
    from nipype_spatialvb.simulation import write_example_study

    return write_example_study(tmp_path_factory.mktemp("study") / "example")


@pytest.fixture(scope="session")
def coarse_study(example_study, tmp_path_factory):
    """The example study with an eighth of its voxels, for tests of how a study is run."""
    import nibabel as nib

    study = shutil.copytree(example_study, tmp_path_factory.mktemp("study") / "coarse")
    for path in study.rglob("*.nii.gz"):
        nib.load(path).slicer[::2, ::2, ::2].to_filename(path)
    return study


@pytest.fixture(scope="session")
def _cluster():
    from tests.support.slurm import running_slurm, why_no_slurm

    if reason := why_no_slurm():
        stop = pytest.fail if os.environ.get("SPATIALVB_REQUIRE_SLURM") else pytest.skip
        stop(f"There is no SLURM to test with: {reason}")
    with running_slurm() as settings:
        yield settings


@pytest.fixture
def slurm(_cluster, monkeypatch):
    for name, value in _cluster.items():
        monkeypatch.setenv(name, value)
