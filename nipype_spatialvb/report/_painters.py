"""Which kind of pictures a space gets."""

from ..geometry import Anatomy, Space, Volume
from ..records import BoldInfo
from ._backdrop import Backdrop, anatomy_warnings
from ._grid import Grid
from ._mosaic import Mosaic, Slicer
from ._surfaces import Montage, Surfaces

Painter = Slicer | Surfaces
Picture = Mosaic | Montage


def painter_of(bold: BoldInfo, anatomy: Anatomy | None = None) -> Painter:
    if not isinstance(bold.space, Volume):
        return Surfaces(bold.space, anatomy)
    grid = Grid.of(bold)
    return Slicer(grid, Backdrop(grid, anatomy))


def backdrop_warnings(painter: Painter, space: Space, anatomy: Anatomy | None) -> list[str]:
    if isinstance(painter, Slicer):
        return anatomy_warnings(space, anatomy)
    if painter.subcortex:
        return anatomy_warnings(painter.subcortex.volume, anatomy)
    if anatomy is None:
        return []
    return [
        f"{anatomy.source}: the anatomy is not shown. It backs only subcortical voxels, and none "
        "were analysed. Leave it out."
    ]
