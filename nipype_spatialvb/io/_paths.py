"""The check of a path that a user gives."""

import os

from .._errors import InputError


def existing_path(path: str, may_be_folder: bool = False) -> str:
    """Return `path` as an absolute one, or raise InputError if it names no file.

    It must be absolute because nodes run in folders of their own. Links are kept, since a sidecar
    lies beside the link.
    """
    if not os.path.exists(path):
        raise InputError(f"{path}: it does not exist, or is a broken link. Check the path.")
    if not (os.path.isfile(path) or (may_be_folder and os.path.isdir(path))):
        raise InputError(f"{path}: this is a folder, a pipe or a device. Give a file.")
    return os.path.abspath(path)
