"""Name a SLURM job's files, and wait for them on a file system that may show them late."""

import os
import time
from collections.abc import Iterable
from pathlib import Path

from nipype import Node

NODE_FILE, OUTCOME_FILE, ID_FILE, LOG_FILE = "node.pklz", "outcome.txt", "id.txt", "log.txt"
SECONDS_TO_APPEAR = 30


def job_folder(node: Node) -> Path:
    """Return the folder for a node's job, beside the node's folder, which Nipype empties."""
    return Path(f"{node.output_dir()}.job")


def result_file(node: Node) -> Path:
    """Return the path at which Nipype pickles the result of `node`."""
    return Path(node.output_dir(), f"result_{node.name}.pklz")


def is_visible(path: Path) -> bool:
    """Return whether `path` exists, after opening its folder so that NFS looks afresh."""
    try:
        with os.scandir(path.parent):
            return path.exists()
    except OSError:
        return False


def await_files(paths: Iterable[Path], seconds: float) -> None:
    """Wait until all `paths` are visible, or for `seconds` in all. A missing one is no error."""
    deadline = time.monotonic() + seconds
    for path in paths:
        while not is_visible(path) and time.monotonic() < deadline:
            time.sleep(0.2)
