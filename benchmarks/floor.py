"""The floor of speed.py: a process that imports the libraries of a fit, and reads a run once."""

import sys
from importlib import import_module

from nipype_spatialvb.machine import start_no_blas_threads, tune_process

OF_SCIPY = ("fft", "linalg", "ndimage", "sparse.csgraph", "special")
LIBRARIES = (
    "click",
    "nibabel",
    "nipype",
    "networkx",
    "numba",
    *(f"scipy.{name}" for name in OF_SCIPY),
)


def main() -> None:
    start_no_blas_threads()
    tune_process()
    for name in LIBRARIES:
        import_module(name)
    from isal import igzip

    with igzip.open(sys.argv[1]) as stream:
        while stream.read(1 << 20):
            pass


if __name__ == "__main__":
    main()
