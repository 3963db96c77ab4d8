"""Keeps Nipype from asking a server for its latest version.

Nipype would do so on import or with its first interface. So this module is the first to import it,
and every interface is built inside `offline`.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from threading import RLock

from ..machine import default_variable

_environment_lock = RLock()


@contextmanager
def offline() -> Iterator[None]:
    """Set ``NIPYPE_NO_ET`` within the block, unless it is set, for one thread at a time."""
    with _environment_lock, default_variable("NIPYPE_NO_ET", "1"):
        yield


with offline():
    import nipype  # noqa: F401
