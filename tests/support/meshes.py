"""Small surfaces with a known shape."""

import numpy as np
from nibabel import cifti2

from nipype_spatialvb.geometry import Mesh, Sheet
from nipype_spatialvb.io.surfaces import SurfaceInMemory, open_surface_file


def lattice_triangles(nx, ny):
    """List the triangles of a grid whose vertices are numbered with x fastest."""
    corner = (np.arange(nx - 1) + nx * np.arange(ny - 1)[:, None]).ravel()
    return np.vstack([corner[:, None] + [0, 1, nx + 1], corner[:, None] + [0, nx + 1, nx]])


def mesh_of(coordinates, triangles, structure=""):
    return Mesh(
        Sheet(np.asarray(coordinates), triangles), np.ones(len(coordinates), bool), structure
    )


def fold(nx, ny, step=2.0, gap=0.5):
    """Make a sheet that is doubled over at its middle row, with its banks `gap` mm apart."""
    x, along = np.meshgrid(step * np.arange(nx), np.arange(ny) - (ny - 1) / 2)
    points = np.stack([x, gap / 2 * np.sign(along), step * np.abs(along)], axis=-1)
    return mesh_of(points.reshape(-1, 3), lattice_triangles(nx, ny))


def ball(n, radius=40.0):
    """Make a closed surface of `n` vertices and uneven triangles."""
    from scipy.spatial import ConvexHull

    height, turn = np.linspace(-1, 1, 2 * n + 1)[1::2], np.pi * (3 - 5**0.5) * np.arange(n)
    points = (
        np.column_stack([np.cos(turn), np.sin(turn), 0 * turn]) * np.sqrt(1 - height**2)[:, None]
    )
    points[:, 2] = height
    return mesh_of(radius * points, ConvexHull(points).simplices)


def grayordinates_of(axis, sheets):
    """The space of a CIFTI image with nibabel's `BrainModelAxis`, and a sheet for each surface."""
    image = cifti2.Cifti2Image(np.zeros((1, len(axis))), (cifti2.ScalarAxis(["map"]), axis))
    return open_surface_file(SurfaceInMemory("image", image)).layout.space(sheets)
