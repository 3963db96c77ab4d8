"""The sdist and the wheel hold the tracked files and the licence, and nothing that is compiled."""

import subprocess
import sys
import tarfile
import zipfile
from email import message_from_bytes

from . import ROOT

_COMPILED = (".so", ".pyd", ".dylib", ".o", ".ll", ".kernel", ".nbi", ".nbc", ".pyc")


def build_and_check(folder):
    """Build the sdist in `folder` and the wheel from it, check both, and return the wheel."""
    command = [sys.executable, "-m", "build", "--outdir", folder, ROOT]
    done = subprocess.run(command, capture_output=True, text=True, cwd=folder.parent)
    assert not done.returncode, done.stdout + done.stderr
    (sdist,), (wheel,) = folder.glob("*.tar.gz"), folder.glob("*.whl")
    tracked = subprocess.check_output(["git", "ls-files"], text=True, cwd=ROOT).splitlines()
    _check_sdist(sdist, {name for name in tracked if not name.startswith(".")})
    _check_wheel(wheel, {name for name in tracked if name.startswith("nipype_spatialvb/")})
    return wheel


def _check_sdist(sdist, expected):
    with tarfile.open(sdist) as archive:
        names = [member.name.partition("/")[2] for member in archive if member.isfile()]
    names = {name for name in names if name != "PKG-INFO" and ".egg-info/" not in name}
    _check_names(sdist, names, expected)
    assert "LICENSE" in names


def _check_wheel(wheel, expected):
    assert wheel.name.endswith("-py3-none-any.whl"), wheel.name
    with zipfile.ZipFile(wheel) as archive:
        about = [name for name in archive.namelist() if ".dist-info/" in name]
        names = set(archive.namelist()) - set(about)
        # Newer releases of setuptools put the licence in a folder within .dist-info.
        metadata = {name.rpartition("/")[2]: archive.read(name) for name in about}
    _check_names(wheel, names, expected)
    assert "nipype_spatialvb/py.typed" in names
    assert metadata["LICENSE"] == (ROOT / "LICENSE").read_bytes()
    assert message_from_bytes(metadata["METADATA"])["License-File"] == "LICENSE"


def _check_names(archive, found, expected):
    """Assert that the archive has just the expected files, and no machine code or cache."""
    compiled = sorted(name for name in found if name.endswith(_COMPILED))
    assert not compiled, f"{archive.name} holds compiled code: {compiled}"
    missing, stray = sorted(expected - found), sorted(found - expected)
    assert found == expected, f"{archive.name} lacks {missing}, and should not hold {stray}"
    print(f"{archive.name}: {len(found)} files, {archive.stat().st_size / 1e6:.1f} MB", flush=True)
