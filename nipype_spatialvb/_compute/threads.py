"""Share voxels between threads.

Kernels release the GIL and run on plain Python threads that end with the fit. An OpenMP
pool would not survive the fork with which Nipype's MultiProc starts its workers.
"""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import pairwise

from threadpoolctl import threadpool_limits

# Sums are kept per block and added in order, so they do not depend on the thread count.
BLOCK = 1024

_team: ContextVar[tuple[ThreadPoolExecutor, int] | None] = ContextVar("team", default=None)


def available_cpus() -> int:
    """CPUs that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def count_blocks(n_voxels: int) -> int:
    return -(-n_voxels // BLOCK)


@contextmanager
def use_threads(count: int) -> Iterator[None]:
    """Let `over_voxels` use `count` threads, and hold BLAS to one, inside the block."""
    with threadpool_limits(1), ThreadPoolExecutor(max(count - 1, 1)) as pool:
        token = _team.set((pool, count))
        try:
            yield
        finally:
            _team.reset(token)


def over_voxels(work: Callable[..., object], n_voxels: int, *arguments: object) -> None:
    """Call ``work(start, stop, *arguments)`` on ranges of whole blocks that cover the voxels."""
    team = _team.get()
    n_blocks = count_blocks(n_voxels)
    if team is None or (shares := min(team[1], n_blocks // 2)) < 2:
        work(0, n_voxels, *arguments)
        return
    edges = [min(BLOCK * (n_blocks * share // shares), n_voxels) for share in range(shares + 1)]
    first, *rest = pairwise(edges)
    pending = [team[0].submit(work, *bounds, *arguments) for bounds in rest]
    work(*first, *arguments)
    for future in pending:
        future.result()
