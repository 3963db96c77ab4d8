"""Choose the folder for Numba's cache of our kernels.

Numba's own choice falls short in three ways. It does not notice an edit to a kernel that another
file's kernel calls, it fails if the install and the home folder are both read-only, and it runs
whatever it finds in a folder, whoever put it there.

So each user has a cache that nobody else can open, named by a digest of the kernels' source.
Whoever installs the package can leave a snapshot of theirs, which others copy instead of compiling.
"""

import logging
import os
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path

import numba
from llvmlite import binding as llvm

logger = logging.getLogger(__name__)

PACKAGE = Path(__file__).absolute().parents[1]
_PACKAGES_WITH_KERNELS = ("compute", "estimators", "noise", "spatial")
_OTHER_SOURCES = (
    "simd.py",
    "machine/_threads.py",
    "compute/_compiling.py",
    "compute/catalogue.json",
)
_shared_by_jobs: list[Path] = []


def share_kernels_in(parent: Path) -> None:
    """Prefer `parent` to the temporary folder as a place for the cache.

    A cluster job calls this with a folder that the other jobs see too. Its temporary folder may be
    its own, and each job would then compile anew.
    """
    _shared_by_jobs.append(parent)


def private_cache() -> Path | None:
    """Find or make this user's cache folder, or return None if there is no safe place for one."""
    for parent in _candidate_parents():
        folder = parent / f"{_snapshot_name()}-user{os.geteuid()}"
        with suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            if _is_owned(folder, by={os.geteuid()}) and not folder.stat().st_mode & 0o077:
                return folder
            logger.warning("Note: others can change %s, so it is not used as a cache.", folder)
    return None


def find_snapshot() -> Path | None:
    """Find a snapshot that only root, this user or the owner of the install can have written."""
    owners = {0, os.geteuid(), PACKAGE.stat().st_uid}
    for parent in _candidate_parents():
        folder = parent / _snapshot_name()
        if os.access(folder, os.R_OK | os.X_OK) and _is_owned(folder, by=owners):
            modes = (path.lstat().st_mode for path in (folder, *folder.rglob("*")))
            if not any(mode & (stat.S_IWGRP | stat.S_IWOTH) for mode in modes):
                return folder
    return None


def save_snapshot(folder: Path) -> Path:
    """Put a copy of the cache in `folder` beside it, for all users to read, and give its path."""
    snapshot = folder.with_name(_snapshot_name())
    with tempfile.TemporaryDirectory(dir=folder.parent) as staging:
        copy = Path(shutil.copytree(folder, Path(staging, "copy")))
        for path in (copy, *copy.rglob("*")):
            path.chmod(0o755 if path.is_dir() else 0o644)
        shutil.rmtree(snapshot, ignore_errors=True)
        return copy.rename(snapshot)


def kernel_sources() -> list[Path]:
    """List the files that define kernels, and the constants and options compiled into them."""
    modules = (path for name in _PACKAGES_WITH_KERNELS for path in (PACKAGE / name).rglob("*.py"))
    with_kernels = [path for path in modules if b"\n@kernel\n" in path.read_bytes()]
    return sorted([*with_kernels, *(PACKAGE / name for name in _OTHER_SOURCES)])


@cache
def _snapshot_name() -> str:
    """Give a folder's name with a digest of all that decides the kernels' machine code."""
    config = numba.config
    cpu = config.CPU_NAME or llvm.get_host_cpu_name()
    features = config.CPU_FEATURES
    if features is None:
        features = llvm.get_host_cpu_features().flatten()
    # Numba keeps the code of each install apart, so the package's path counts too.
    settings = (PACKAGE, sys.version_info[:2], numba.__version__, cpu, features, config.BOUNDSCHECK)
    sources = b"".join(path.read_bytes() for path in kernel_sources())
    return f"nipype-spatialvb-{sha256(repr(settings).encode() + sources).hexdigest()[:16]}"


def _candidate_parents() -> Iterator[Path]:
    """Yield the places where the cache folder may lie, the preferred one first."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen).absolute()
    else:
        yield PACKAGE / "__pycache__"
    if os.path.isabs(user_cache := os.environ.get("XDG_CACHE_HOME", "")):
        yield Path(user_cache)
    elif os.path.isabs(home := os.path.expanduser("~")) and os.path.isdir(home):
        yield Path(home, ".cache")
    yield from _shared_by_jobs
    with suppress(OSError):
        yield Path(tempfile.gettempdir())


def _is_owned(folder: Path, by: set[int]) -> bool:
    """Say whether `folder` belongs to one of the user ids `by`, and no stranger can swap it.

    Anyone can swap it if a folder above is writable by all and, unlike /tmp, is not sticky.
    """
    status = folder.lstat()
    modes_above = (parent.stat().st_mode for parent in folder.resolve().parents)
    return (
        stat.S_ISDIR(status.st_mode)
        and status.st_uid in by
        and not any(mode & stat.S_IWOTH and not mode & stat.S_ISVTX for mode in modes_above)
    )
