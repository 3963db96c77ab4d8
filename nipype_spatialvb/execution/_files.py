"""A job's files, on a file system that may show them late."""

import os
import time
from collections.abc import Iterable
from pathlib import Path

from nipype import Node

NODE_FILE, OUTCOME_FILE, ID_FILE, LOG_FILE = "node.pklz", "outcome.txt", "id.txt", "log.txt"
SECONDS_TO_APPEAR = 30


def job_folder(node: Node) -> Path:
    """Beside the node's own, which Nipype empties."""
    return Path(f"{node.output_dir()}.job")


def result_file(node: Node) -> Path:
    return Path(node.output_dir(), f"result_{node.name}.pklz")


def is_visible(path: Path) -> bool:
    """Opens the folder, because NFS would else remember that the file was missing."""
    try:
        with os.scandir(path.parent):
            return path.exists()
    except OSError:
        return False


def await_files(paths: Iterable[Path], seconds: float) -> None:
    deadline = time.monotonic() + seconds
    for path in paths:
        while not is_visible(path) and time.monotonic() < deadline:
            time.sleep(0.2)
