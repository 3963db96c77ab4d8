"""Compile the kernels with Numba, once for all the processes that share a cache folder.

A *set* is a group of kernels in ``catalogue.json`` that are compiled together. A *snapshot* is a
copy of a cache that whoever installed the package has left for all users to read.
"""

import fcntl
import logging
import os
import shutil
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import groupby
from pathlib import Path
from pkgutil import resolve_name
from tempfile import TemporaryDirectory
from typing import Any

import numba

from ..machine import available_bytes, available_cpus
from ._cache_folder import PACKAGE, find_snapshot, private_cache
from ._catalogue import kernel_sets, numba_signature, set_of

logger = logging.getLogger(__name__)

# Sums may be reordered for SIMD, but NaN and infinity keep their meaning.
OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}
# More would not help, as one module takes a quarter of the time.
_MAX_PROCESSES = 4
_BYTES_A_PROCESS = 500_000_000
_WORKER = f"import sys; from {__name__} import compile_share; compile_share(*sys.argv[1:])"

_dispatchers: dict[Callable[..., object], Any] = {}
_folder_of_set: dict[str, Path | None] = {}
_one_thread = threading.Lock()


def dispatcher_for(function: Callable[..., object]) -> Any:
    """Give the ``njit`` version of a kernel, after compiling its set if the cache lacks that.

    A kernel that the catalogue does not list is compiled when it is called, and is not cached.
    """
    if function not in _dispatchers:
        with _one_thread:
            set_name = set_of(function)
            if set_name and set_name not in _folder_of_set:
                _folder_of_set[set_name] = compile_sets([set_name])
            if function not in _dispatchers:
                _dispatchers[function] = _njit(function, _folder_of_set.get(set_name or ""))
    return _dispatchers[function]


def compile_sets(set_names: list[str]) -> Path | None:
    """See that the cache holds these sets of the catalogue, and return its folder.

    If no folder can be written, it logs the remedy and returns None.
    """
    reason = "no folder is both writable and safe from other users"
    if folder := private_cache():
        try:
            _fill_cache(folder, set_names)
            return folder
        except OSError as error:
            reason = f"{folder}: {error.strerror}"
    logger.warning(
        "Note: compiling the numerical code, which cannot be kept for the next run (%s). "
        "Set NUMBA_CACHE_DIR to a folder of your own with 10 MB free.",
        reason,
    )
    return None


def compile_share(folder: str | Path, claims: str | Path, *set_names: str) -> None:
    """Compile into `folder` the kernels of each module that no other process has begun.

    A process claims a module by making a folder of its name in `claims`. A module is the unit of
    work because its kernels call the same helpers, which a process compiles only once.
    """
    kernels = {name: kinds for of in set_names for name, kinds in kernel_sets()[of].items()}
    for module, names in groupby(sorted(kernels), lambda name: name.partition(":")[0]):
        try:
            Path(claims, module).mkdir()
        except FileExistsError:
            continue
        for name in names:
            dispatcher = _njit(resolve_name(name).__wrapped__, Path(folder))
            for signature in kernels[name]:
                dispatcher.compile(numba_signature(signature))


def _fill_cache(folder: Path, set_names: list[str]) -> None:
    """Copy or compile the sets that `folder` lacks, or wait for the process that is doing so."""
    if not _missing_sets(folder, set_names):
        return
    with _locked(folder):
        if _missing_sets(folder, set_names) and (snapshot := find_snapshot()):
            _copy_snapshot(snapshot, folder)
        if missing := _missing_sets(folder, set_names):
            logger.warning(
                "Note: compiling the numerical code for %s. This is done once, and takes up to a "
                "minute.",
                ", ".join(missing),
            )
            if _compile_in_parallel(folder, missing):
                for name in missing:
                    _marker(folder, name).touch()


def _compile_in_parallel(folder: Path, set_names: list[str]) -> bool:
    """Compile here and in a new process for each other CPU, and say whether all of them finished.

    `multiprocessing` would either fork a process that has threads, or run the user's script again.
    """
    n_processes = min(available_cpus(), available_bytes() // _BYTES_A_PROCESS, _MAX_PROCESSES)
    paths = os.pathsep.join([str(PACKAGE.parent), *filter(None, sys.path)])
    with TemporaryDirectory(dir=folder) as claims, ExitStack() as running:
        command = [sys.executable, "-P", "-c", _WORKER, str(folder), claims, *set_names]
        workers = []
        for _ in range(n_processes - 1):
            worker = subprocess.Popen(
                command, env=os.environ | {"PYTHONPATH": paths}, stderr=subprocess.DEVNULL
            )
            workers.append(running.enter_context(worker))
            running.callback(worker.kill)
        compile_share(folder, claims, *set_names)
        return all(worker.wait() == 0 for worker in workers)


def _njit(function: Callable[..., object], folder: Path | None) -> Any:
    """Apply ``numba.njit``, with its cache in `folder`, or with no cache if that is None."""
    if folder is None:
        return numba.njit(**OPTIONS)(function)
    # The decorator reads this setting, and the user's own functions must not get ours.
    users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        return numba.njit(cache=True, **OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = users_folder


def _copy_snapshot(snapshot: Path, folder: Path) -> None:
    """Fill the cache from a snapshot, as Numba reads only a folder that it can write.

    Other processes may be reading, so each file appears whole, and after those that it refers to.
    """
    partial = folder / "partial"
    for pattern in ("*/*.nbc", "*/*.nbi", "*.compiled"):
        for path in snapshot.glob(pattern):
            target = folder / path.relative_to(snapshot)
            target.parent.mkdir(exist_ok=True)
            shutil.copyfile(path, partial).replace(target)


def _missing_sets(folder: Path, set_names: list[str]) -> list[str]:
    return [name for name in set_names if not _marker(folder, name).exists()]


def _marker(folder: Path, set_name: str) -> Path:
    """Give the path of the empty file that says that a set is complete."""
    return folder / f"{set_name}.compiled"


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Keep other processes, also on other nodes, from filling the cache during the block."""
    with (folder / "lock").open("w") as file:
        with suppress(OSError):  # on a file system without locks, jobs at worst compile twice
            fcntl.lockf(file, fcntl.LOCK_EX)
        yield
