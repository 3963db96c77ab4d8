"""Small made-up hemispheres with a deep sulcus, and their pages."""

from dataclasses import replace
from functools import cache

import lxml.html
import numpy as np
from nibabel.affines import from_matvec
from nibabel.cifti2 import BrainModelAxis
from scipy.spatial import ConvexHull, Delaunay

from nipype_spatialvb import analysis
from nipype_spatialvb.geometry import Sheet, Volume
from nipype_spatialvb.records import ContrastOptions
from nipype_spatialvb.report import render_fit

from ..support.meshes import grayordinates_of
from .fits import made_up_fit, pixels_of, text_of

SIGNS = {"CORTEX_LEFT": -1, "CORTEX_RIGHT": 1}
AFFINE = from_matvec(np.diag([-2.0, 2, 2]), [15, -30, -20])


@cache
def hemisphere(sign, size=1500):
    """An egg around x = 35 `sign`. A sulcus at y = 0 runs in from the side, and then forwards."""
    turns, z = np.arange(size) * np.pi * (3 - 5**0.5), np.linspace(-0.999, 0.999, size)
    unit = np.c_[np.sqrt(1 - z**2) * np.cos(turns), np.sqrt(1 - z**2) * np.sin(turns), z]
    depth = np.exp(-((unit[:, 1] / 0.18) ** 2) - (z / 0.5) ** 2) * (unit[:, 0] > 0)
    points = unit * [30, 80, 55] + np.outer(depth, [-25, 30, 0]) + [35, 0, 0]
    return Sheet(points * [sign, 1, 1], ConvexHull(unit).simplices)


def lattice(shape=(12, 9)):
    """Points [V, 2], 2 mm apart, and their triangles."""
    points = 2.0 * np.indices(shape).reshape(2, -1).T
    return points, Delaunay(points).simplices


def grayordinates(cortices=tuple(SIGNS), has_subcortex=True):
    """Without the medial walls. The voxels are stored from right to left."""
    sheets, axes = {name: hemisphere(SIGNS[name]) for name in cortices}, []
    for name, sheet in sheets.items():
        is_wall = np.linalg.norm(sheet.coordinates - [5 * SIGNS[name], 0, 0], axis=1) < 20
        axes.append(BrainModelAxis.from_mask(~is_wall, name))
    for name, part in (("THALAMUS_RIGHT", np.s_[1:7]), ("THALAMUS_LEFT", np.s_[9:15])):
        mask = np.zeros((16, 14, 30), bool)
        mask[part, 2:12, 1:29] = True
        axes += [BrainModelAxis.from_mask(mask, name, AFFINE)] * has_subcortex
    return grayordinates_of(sum(axes[1:], axes[0]), sheets)


def planted(space, *points):
    """A map with one voxel near each point, the strongest first; and those voxels."""
    voxels = [int(space.distances_from(point).argmin()) for point in points]
    values = np.zeros(space.n_voxels)
    values[voxels] = np.linspace(0.8, 0.6, len(voxels))
    return values, voxels


def html_of(space, values, anatomy=None, name="c"):
    stored = made_up_fit(Volume(np.ones((space.n_voxels, 1, 1), bool), np.eye(4)), values[None])
    stored = replace(stored, bold=replace(stored.bold, space=space))
    results = analysis.contrast(stored, ContrastOptions(contrasts=[f"{name}=r0"]))
    return render_fit(stored, results, anatomy=anatomy)


def page_of(*arguments, **keywords):
    return lxml.html.fromstring(html_of(*arguments, **keywords))


def shown_in(figure):
    """For each view or slice with any colour: its row, its labels, the colour's centre, its marks.

    Places are shares of the picture, from its top left.
    """
    found = []
    for picture in figure.xpath(".//div[@class='side' or @class='tile'][.//img]"):
        opaque = pixels_of(picture.xpath(".//img/@src")[0])[..., 3] > 0
        centre = ((np.argwhere(opaque).mean(axis=0) + 0.5) / opaque.shape)[::-1]
        marks = {
            int(text_of(mark)): [
                float(part.partition(":")[2][:-1]) / 100
                for part in mark.get("style").split(";")[:2]
            ]
            for mark in picture.find_class("mark")
        }
        row = len(picture.getparent().xpath("preceding-sibling::div"))
        found.append((row, tuple(map(text_of, picture.find_class("sides")[0])), centre, marks))
    return found


def prose_of(page):
    return " ".join(text_of(part) for part in page.xpath("//header | //main"))
