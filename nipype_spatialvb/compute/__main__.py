"""``python -m nipype_spatialvb.compute`` compiles every kernel ahead of its first use."""

import sys

from ._cache_folder import save_snapshot
from ._catalogue import kernel_sets
from ._compiling import compile_sets

if __name__ == "__main__":
    if (folder := compile_sets(list(kernel_sets()))) is None:
        sys.exit(1)
    # Whoever installs the package for others, or builds a container's image, compiles for them too.
    print(f"The compiled code is in {save_snapshot(folder)}")
