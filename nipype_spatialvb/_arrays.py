"""`Array`, the annotation for a NumPy array, defined so that importing it does not load NumPy.

Throughout the package, voxels are an array's last axis.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from numpy.typing import NDArray

    Array = NDArray[Any]
else:
    Array = Any
