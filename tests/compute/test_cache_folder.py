"""Where compiled kernels are kept, and which folders are not trusted."""

import os
import tempfile
from pathlib import Path

import pytest

from nipype_spatialvb.compute import _cache_folder, share_kernels_in
from nipype_spatialvb.compute._cache_folder import find_snapshot, private_cache, save_snapshot


@pytest.fixture(autouse=True)
def _nowhere_to_write_but_tmp(tmp_path, monkeypatch):
    (tmp_path / "file").touch()  # not even root can make a folder below it
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "file/cache"))
    monkeypatch.setenv("XDG_CACHE_HOME", "")
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    (tmp_path / "tmp").mkdir()
    (tmp_path / "tmp").chmod(0o1777)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "tmp"))
    monkeypatch.setattr(_cache_folder, "_shared_by_jobs", [])


def test_the_order_of_places(tmp_path, monkeypatch):
    folder = private_cache()
    assert (folder.parent, folder.stat().st_mode & 0o777) == (tmp_path / "tmp", 0o700)
    assert not (tmp_path / "home").exists()
    share_kernels_in(tmp_path / "work")
    assert private_cache().parent == tmp_path / "work"
    (tmp_path / "home").mkdir()
    assert private_cache().parent == tmp_path / "home/.cache"
    monkeypatch.setenv("NUMBA_CACHE_DIR", "chosen")
    assert private_cache().parent == tmp_path / "chosen"


@pytest.mark.parametrize("fault", ["open to others", "a link", "another's", "can be swapped"])
def test_a_cache_that_others_could_fill_is_not_used(fault, caplog, monkeypatch):
    folder = private_cache()
    if fault == "another's":
        stranger = os.geteuid() + 1
        folder.rename(str(folder).replace(f"-user{os.geteuid()}", f"-user{stranger}"))
        monkeypatch.setattr(os, "geteuid", lambda: stranger)
    elif fault == "a link":
        folder.symlink_to(folder.rename(folder.with_name("elsewhere")))
    else:
        (folder if fault == "open to others" else folder.parent).chmod(0o777)
    assert private_cache() is None
    assert "others can change" in caplog.text


@pytest.mark.parametrize("spoilt", [".", "module", "module/kernel.nbc"])
def test_a_snapshot_is_trusted_only_while_no_one_else_can_write_to_it(spoilt):
    (module := private_cache() / "module").mkdir()
    (module / "kernel.nbc").touch()
    (module / "kernel.nbc").chmod(0o666)
    snapshot = save_snapshot(private_cache())
    assert find_snapshot() == snapshot
    Path(snapshot, spoilt).chmod(0o775)
    assert find_snapshot() is None


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a folder away")
def test_a_strangers_snapshot_is_not_trusted():
    os.chown(save_snapshot(private_cache()), 54321, 54321)
    assert find_snapshot() is None
