"""Calling a compiled reader in a child process, so that a damaged file cannot crash this one."""

import faulthandler
import os
import pickle
import resource
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

Result = TypeVar("Result")


def call_isolated(function: Callable[[], Result], max_bytes: int) -> Result:
    """Call `function` in a silent child process, and return its result or raise its exception.

    Raises ChildProcessError if the child crashes. On Linux, the child gets a MemoryError once it
    has allocated `max_bytes`. It is forked directly: a fresh interpreter would take half a second
    for each file, and `multiprocessing` refuses to start a child from a worker of its own `Pool`.
    """
    read_end, write_end = os.pipe()
    with open(read_end, "rb") as receiver:
        with open(write_end, "wb") as sender:
            if not (child := os.fork()):
                try:
                    receiver.close()
                    _confine(max_bytes)
                    try:
                        reply = pickle.dumps((function(), None))
                    except Exception as error:
                        reply = pickle.dumps((None, error))
                    sender.write(reply)
                    sender.flush()
                finally:
                    os._exit(0)
        reply = receiver.read()
    with suppress(ChildProcessError):  # a program that ignores SIGCHLD has no child to wait for
        os.waitpid(child, 0)
    try:
        result, failure = pickle.loads(reply)
    except (EOFError, pickle.UnpicklingError):
        raise ChildProcessError("the reader crashed") from None
    if failure is not None:
        raise failure
    return result


def _confine(max_bytes: int) -> None:
    """Stop this process from warning or dumping core, and from growing by more than `max_bytes`."""
    warnings.simplefilter("ignore")
    faulthandler.disable()
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    with suppress(OSError, ValueError):  # there is no /proc, or the limit is lower already
        n_pages = int(Path("/proc/self/statm").read_text().split()[0])
        limit = n_pages * resource.getpagesize() + max_bytes
        resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
