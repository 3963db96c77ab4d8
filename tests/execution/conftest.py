import shutil

import pytest

from tests.support.files import spatialvb
from tests.support.studies import bids


@pytest.fixture(scope="session")
def undisturbed(coarse_study, tmp_path_factory):
    out = tmp_path_factory.mktemp("undisturbed")
    spatialvb(*bids(coarse_study, "--plugin", "Linear", out=out))
    return out


@pytest.fixture
def study(coarse_study, tmp_path):
    """A copy that a test may damage."""
    return shutil.copytree(coarse_study, tmp_path / "study")
