"""The choice of painter for a space: slices of a volume, or views of a surface."""

from ..geometry import Anatomy, Space, Volume
from ..records import BoldInfo
from ._backdrop import Backdrop, anatomy_warnings
from ._grid import DisplayGrid
from ._mosaic import VolumeMosaic, VolumePainter
from ._surfaces import SurfaceMosaic, SurfacePainter

Painter = VolumePainter | SurfacePainter
Picture = VolumeMosaic | SurfaceMosaic


def painter_of(bold: BoldInfo, anatomy: Anatomy | None = None) -> Painter:
    """Make the painter for the maps of these data, on the `anatomy` if one is given."""
    if not isinstance(bold.space, Volume):
        return SurfacePainter(bold.space, anatomy)
    grid = DisplayGrid.of(bold)
    return VolumePainter(grid, Backdrop(grid, anatomy))


def backdrop_warnings(painter: Painter, space: Space, anatomy: Anatomy | None) -> list[str]:
    """Warn of an anatomy that covers too little of the mask, or that is not shown at all."""
    if isinstance(painter, VolumePainter):
        return anatomy_warnings(space, anatomy)
    if painter.subcortex:
        return anatomy_warnings(painter.subcortex.volume, anatomy)
    if anatomy is None:
        return []
    return [
        f"{anatomy.source}: the anatomy is not shown. It backs only subcortical voxels, and none "
        "were analysed. Leave it out."
    ]
