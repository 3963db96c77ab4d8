"""Noise on the cortex: a real motor run, and a simulation on fsaverage5."""

from dataclasses import dataclass, replace
from functools import cache

import nibabel as nib
import numpy as np
from nilearn.datasets import load_fsaverage
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from nipype_spatialvb.design import Timing
from nipype_spatialvb.geometry import Mesh, Sheet
from nipype_spatialvb.io.surfaces import open_surface_file
from nipype_spatialvb.io.timing._events import read_events
from nipype_spatialvb.records import Array
from nipype_spatialvb.simulation._images import FWHM_PER_SIGMA
from nipype_spatialvb.simulation._noise import ar_noise

from .data import Run, real_data

_VOXEL_MM = 3.0
"""Kernels are as many edges wide on a mesh as they are voxels of this size in a volume."""


@dataclass(frozen=True, eq=False)
class SurfaceRun(Run):
    """A run on a mesh. Its `volumes` are [scans, vertices]."""

    space: Mesh

    @property
    def timing(self) -> Timing:
        return Timing(len(self.volumes), self.tr)

    @property
    def series(self) -> Array:
        return self.volumes

    def smoothed(self, fwhm: float | None) -> Array:
        if not fwhm:
            return self.volumes
        return self.volumes @ _gaussian(self.space, fwhm / _VOXEL_MM * self.space.sheet.spacing).T

    def plus(self, signal: Array) -> "SurfaceRun":
        return replace(self, volumes=self.volumes + signal.astype(np.float32))

    def holding(self, series: Array) -> "SurfaceRun":
        return replace(self, volumes=series)


@cache
def _paths(mesh: Mesh) -> sparse.csr_array:
    """Link each vertex by straight lines to its neighbours and theirs, so paths need not zigzag."""
    edges, positions = mesh.graph().adjacency, mesh.positions()
    lines = (edges + edges @ edges).tocoo()
    lines.data = np.linalg.norm(positions[lines.row] - positions[lines.col], axis=1)
    return lines.tocsr()


@cache
def _gaussian(mesh: Mesh, fwhm: float) -> sparse.csr_array:
    """Build the matrix that smooths by geodesic distance, with each vertex counted by its area."""
    sigma, parts = fwhm / FWHM_PER_SIGMA, []
    for some in np.array_split(np.arange(mesh.n_voxels), 20):
        distances = dijkstra(_paths(mesh), indices=some, limit=3.5 * sigma)
        weights = np.exp(-0.5 * (distances / sigma) ** 2) * mesh.extents()
        parts.append(sparse.csr_array(weights / weights.sum(axis=1, keepdims=True)))
    return sparse.vstack(parts, "csr")


def plant_on(mesh: Mesh, shape: str, peaks: Array, rng: np.random.Generator) -> Array:
    """Draw on a mesh what `plant` draws in a volume, with discs and strips of the same sizes."""
    image = np.zeros(mesh.n_voxels)
    for peak in peaks:
        centre = rng.integers(mesh.n_voxels)
        edges = dijkstra(_paths(mesh), indices=centre) / mesh.sheet.spacing
        if shape == "blobs":
            profile = np.exp(-0.5 * (edges * FWHM_PER_SIGMA / rng.uniform(2.5, 6)) ** 2)
        elif shape == "spheres":
            profile = edges <= rng.uniform(1.5, 4)
        else:
            normal = rng.normal(size=3)
            across = (mesh.positions() - mesh.positions()[centre]) @ normal / np.linalg.norm(normal)
            profile = (np.abs(across) < 0.7 * mesh.sheet.spacing) & (edges < 6)
        image = np.maximum(image, peak * profile)
    return image


def motor(seed: int) -> SurfaceRun:
    """Load the left cortex of one of the two motor runs."""
    return _motor(seed % 2 + 1)


@cache
def _motor(number: int) -> SurfaceRun:
    folder = real_data() / "surface"
    image = nib.load(path := folder / f"motor_run-{number}_bold.dtseries.nii")
    sheet = Sheet(*nib.load(folder / "motor_hemi-L_midthickness.surf.gii").agg_data())
    space = open_surface_file(path).layout.space({"CORTEX_LEFT": sheet})
    series = space.to_values(image.get_fdata(dtype=np.float32))
    events = read_events(folder / f"motor_run-{number}_events.tsv")
    return SurfaceRun(space.pieces["CORTEX_LEFT"], 100 * series / series.mean(), 2.2, events)


@cache
def _fsaverage5() -> Mesh:
    """Build the left midthickness mesh of fsaverage5."""
    white, pial = (load_fsaverage()[kind].parts["left"] for kind in ("white_matter", "pial"))
    sheet = Sheet((white.coordinates + pial.coordinates) / 2, white.faces)
    return Mesh(sheet, np.ones(len(sheet.coordinates), bool), "CORTEX_LEFT")


def fsaverage5(seed: int) -> SurfaceRun:
    """Simulate AR noise, of which a third of the variance is 6 mm smooth."""
    rng, mesh = np.random.default_rng(seed), _fsaverage5()
    white, rough = (ar_noise(mesh, 160, np.array([ar]), rng) for ar in (0.15, 0.35))
    smooth = rough @ _gaussian(mesh, 6.0).T
    noise = white + 0.7 * smooth / smooth.std()
    return SurfaceRun(mesh, (100 + noise).astype(np.float32), 2.0)


SURFACES = {"motor": motor, "fsaverage5": fsaverage5}
