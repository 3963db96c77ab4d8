"""Compiled kernels on disk.

Numba's own cache misses a change in a file that a kernel calls into, and so would run an older
version's code. It also numbers a kernel's files through a shared index, so two jobs that compile
at once, for other types or another CPU, can each be handed the other's code. Here each variant
has a file of its own, stamped with all the source that it could depend on.
"""

import logging
import os
import pickle
import re
import sys
from collections.abc import Callable
from functools import cache
from hashlib import sha256
from importlib.util import resolve_name
from pathlib import Path
from typing import Any
from uuid import uuid4

import llvmlite
import numba
import numpy as np
from numba.core import caching, compiler, serialize

from .._version import __version__
from ._cache_folders import kernel_folders

logger = logging.getLogger(__name__)

_IMPORTED = re.compile(rb"^from ([\w.]+) import ", re.M)
_folders = cache(kernel_folders)


class KernelCache(caching.NullCache):
    """Any fault, from a full disk to a change inside Numba, costs only the time to compile."""

    def __init__(self, function: Callable[..., object]) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"
        self._source = Path(function.__code__.co_filename)
        # Now, since the files may be replaced while this process lives.
        self._stamp = _stamp_of(function.__module__)

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        for folder in _folders(self._source.with_name("__pycache__"))[0]:
            try:
                content = (folder / self._file_name(signature, context)).read_bytes()
                seal, body = content[:32], content[32:]
                if seal == self._seal(body):
                    stored_for, parts = pickle.loads(body)
                    if stored_for == signature:
                        return compiler.CompileResult._rebuild(context, *parts)
            except Exception as error:
                logger.debug("%s was not loaded: %r", self._name, error)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        folder = _folders(self._source.with_name("__pycache__"))[1]
        try:
            # Dynamic globals are addresses in this process.
            if folder and not result.library.has_dynamic_globals:
                body = serialize.dumps((signature, result._reduce()))
                name = self._file_name(signature, result.target_context)
                _replace(folder / name, self._seal(body) + body)
        except Exception as error:
            logger.debug("%s was not saved: %r", self._name, error)

    def _file_name(self, signature: Any, context: Any) -> str:
        """Without the stamp, so that a new version's files replace the old."""
        machine = sys.implementation.cache_tag, context.codegen().magic_tuple()
        switches = bool(numba.config.BOUNDSCHECK), int(numba.config.OPT)
        variant = repr((str(self._source), str(signature), machine, switches))
        return f"{self._name}-{sha256(variant.encode()).hexdigest()[:20]}.kernel"

    def _seal(self, body: bytes) -> bytes:
        """Differs for other source, and for a damaged file."""
        return sha256(self._stamp + body).digest()


def _replace(path: Path, content: bytes) -> None:
    partial = path.with_name(f".partial-{uuid4().hex}")
    try:
        partial.write_bytes(content)
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


@cache
def _stamp_of(module: str) -> bytes:
    """Of its source, that of all it imports from its package or ours, and the compiler."""
    found, pending = {}, [module]
    while pending:
        if (name := pending.pop()) not in found:
            found[name], imported = _read(name)
            pending += imported
    versions = __version__, numba.__version__, llvmlite.__version__, np.__version__
    return sha256(repr((sorted(found.items()), versions)).encode()).digest()


@cache
def _read(name: str) -> tuple[bytes, list[str]]:
    """A module's digest, and the modules that its globals may have come from."""
    module = sys.modules[name]
    source = Path(module.__file__ or "").read_bytes()
    packages = {name.partition(".")[0], __name__.partition(".")[0]}
    named = {resolve_name(text.decode(), module.__package__) for text in _IMPORTED.findall(source)}
    if not hasattr(module, "__path__"):  # a package's names depend on the order of imports
        named |= {value.__name__ for value in vars(module).values() if type(value) is type(module)}
    ours = [other for other in named if other.partition(".")[0] in packages]
    return sha256(source).digest(), ours
