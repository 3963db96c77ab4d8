"""Array type shared by all layers. Voxels are always the last axis."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
