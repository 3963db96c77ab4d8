"""Keep two commands from writing the same results at once.

These are POSIX record locks: they work over NFS, and end with the process that holds them.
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
    """Hold the named `parts` of the folder, or all of it. Leaves neither file nor empty folder."""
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
    """None if the last holder removed the file meanwhile."""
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
    """Each part has a byte of the file, so that a thousand need only one descriptor."""
    span = (0, 0) if part is None else (1, int(sha256(part.encode()).hexdigest()[:14], 16))
    try:
        fcntl.lockf(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB), *span)
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise
