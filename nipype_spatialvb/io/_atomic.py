"""Writing that never leaves half a file under its final name."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO
from uuid import uuid4


@contextmanager
def atomic_write(path: Path) -> Iterator[BinaryIO]:
    temporary = path.with_name(f".partial-{uuid4().hex}")
    try:
        with temporary.open("xb") as stream:
            yield stream
        os.replace(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)


def write_bytes(path: Path, content: bytes) -> None:
    with atomic_write(path) as stream:
        stream.write(content)


def copy_file(source: Path, target: Path) -> None:
    with source.open("rb") as original, atomic_write(target) as stream:
        shutil.copyfileobj(original, stream, 1 << 20)
