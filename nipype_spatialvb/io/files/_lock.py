"""A lock that keeps two commands from writing the same results at once.

These are POSIX record locks: they work over NFS, and end with the process that holds them.
Libraries such as filelock lock only whole files, whereas each subject of a study locks one byte.
"""

import errno
import fcntl
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from hashlib import sha256
from itertools import takewhile
from pathlib import Path

from ..._errors import InputError

_UNSUPPORTED = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


@contextmanager
def claimed(
    folder: Path, parts: Sequence[str] = (), *, name: str = ".lock", wait: bool = False
) -> Iterator[None]:
    """Lock a folder, or named parts of it, against other processes for the length of the block.

    The folder is made if need be. The last holder removes the lock file, and folders that this call
    made are removed if they are still empty. On a file system without locks, nothing is locked.

    Parameters
    ----------
    parts
        Names, such as subjects, that exclude only a holder of the same name or of the whole folder.
        With none, the whole folder is locked.
    name
        The lock file's name in `folder`.
    wait
        Whether to wait for another holder. Otherwise an `InputError` is raised at once.
    """
    made = list(takewhile(lambda path: not path.exists(), (folder, *folder.parents)))
    path = folder / name
    try:
        while (descriptor := _acquire(path, parts, wait)) is None:
            pass
        try:
            yield
        finally:
            with suppress(OSError):
                _lock(descriptor, None, wait=False)
                path.unlink()
            os.close(descriptor)
    finally:
        for empty in made:
            with suppress(OSError):
                empty.rmdir()


def _acquire(path: Path, parts: Sequence[str], wait: bool) -> int | None:
    """Open and lock the lock file, and return its descriptor.

    Returns None if the last holder removed the file meanwhile, so that the caller tries again.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    for part in list(parts) or (None,):
        try:
            _lock(descriptor, part, wait)
        except OSError:
            os.close(descriptor)
            raise InputError(
                f"{path.parent}: another command is writing {part or 'results'} there. "
                "Wait for it to end, or choose another folder."
            ) from None
    with suppress(FileNotFoundError):
        if os.path.samestat(os.fstat(descriptor), path.stat()):
            return descriptor
    os.close(descriptor)
    return None


def _lock(descriptor: int, part: str | None, wait: bool) -> None:
    """Lock the byte of the file that the hash of `part` picks, or with None the whole file.

    One byte for each part lets a thousand parts share one descriptor.
    """
    span = (0, 0) if part is None else (1, int(sha256(part.encode()).hexdigest()[:14], 16))
    try:
        fcntl.lockf(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB), *span)
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise
