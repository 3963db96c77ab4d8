"""The manual's commands that install the package, as a reader's shell would run them."""

import os
import shutil
import subprocess

import pytest

from nipype_spatialvb import __version__
from tests.docs.examples import INSTALLING, PAGES, ROOT, examples_in

LOCAL = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "buil[dt]", "demo", "dist")


def installing_lines(page):
    lines = [line for example in examples_in(page) for line in example.text.splitlines()]
    return [line for line in lines if line.startswith(INSTALLING)]


def test_no_other_page_has_a_way_of_its_own():
    tried = {*installing_lines("tutorial.md"), *installing_lines("install.md")}
    assert {line for page in PAGES for line in installing_lines(page)} == tried


@pytest.mark.slow
@pytest.mark.skipif(
    not os.environ.get("SPATIALVB_TEST_INSTALL"),
    reason="SPATIALVB_TEST_INSTALL is not set, and installing needs a package index",
)
def test_the_package_installs_from_a_clone_and_from_gathered_wheels(monkeypatch):
    shutil.copytree(ROOT, "clone", ignore=LOCAL)
    monkeypatch.delenv("PYTHONPATH", raising=False)
    check = "(cd .. && clone/.venv/bin/spatialvb --version) >> ../versions.txt"
    script = [*installing_lines("tutorial.md"), check, "pip uninstall --yes nipype-spatialvb"]
    script += [*installing_lines("install.md"), check]
    subprocess.run(["sh", "-ec", "\n".join(script)], cwd="clone", check=True)
    with open("versions.txt") as versions:
        assert [__version__ in line for line in versions] == [True, True]
