import nibabel as nb
import numpy as np
import pytest
from numpy.testing import assert_allclose

from nipype_spatialvb.geometry import Volume
from nipype_spatialvb.spatial import SpatialOperator
from nipype_spatialvb.spatial.adaptive import Scales

from ..support.meshes import ball, fold, grayordinates_of, lattice_triangles, mesh_of


def test_a_square_mesh_has_the_graph_of_a_slice():
    volume = Volume.centred(np.ones((7, 6, 1), bool), 3.0)
    mesh = mesh_of(volume.positions(), lattice_triangles(7, 6))
    assert_allclose(mesh.positions(), volume.positions())
    differences = (mesh.graph().adjacency - volume.graph().adjacency).toarray()
    assert_allclose(differences[1:-1, 1:-1], 0, atol=0.011)  # two corners get a larger area
    assert_allclose(mesh.graph().full_degrees(), 4, rtol=0.01)
    assert mesh.extents().sum() == pytest.approx(18 * 15)


def test_diffusion_on_a_ball_follows_the_heat_equation():
    """The height is an eigenfunction of the sphere's Laplacian, with the eigenvalue 2 / r^2."""
    mesh = ball(3000)
    scales, height = Scales(mesh), mesh.positions()[:, 2]
    variance = (scales.widths[-1] / 2.3548) ** 2
    left = scales.diffuse(height[None], 32)[0] @ height / (height @ height)
    assert -np.log(left) == pytest.approx(variance / 40**2, rel=0.05)
    assert mesh.extents().sum() == pytest.approx(4 * np.pi * 40**2, rel=0.01)


def test_diffusion_goes_as_many_mm_along_long_edges_as_along_short_ones():
    points = Volume(np.ones((61, 31, 1), bool), np.diag([1.0, 2, 1, 1])).positions()
    mesh = mesh_of(points, lattice_triangles(61, 31))
    offsets = mesh.positions()[:, :2] - 30
    kernel = Scales(mesh).diffuse(1.0 * ~offsets.any(axis=1)[None], 32)[0]
    along_x, along_y = kernel @ offsets**2
    assert along_x == pytest.approx(along_y, rel=0.05)


def test_a_fold_takes_no_room_from_the_scales_but_a_mask_does():
    mesh = fold(30, 41)
    assert_allclose(Scales(mesh).boundary_factors, 1, atol=1e-3)
    assert Scales(mesh.select(mesh.distances_from([30, 0, 0]) < 4)).boundary_factors[-1].max() < 0.3


def test_an_irregular_matrix_is_applied_as_scipy_does():
    laplacian = ball(3000).graph().laplacian()
    shuffled = laplacian[order := np.random.default_rng(0).permutation(3000)][:, order]
    images = np.random.default_rng(0).normal(size=(3, 3000))
    assert_allclose(
        SpatialOperator(shuffled, 2).apply(images), images @ shuffled @ shuffled, atol=1e-9
    )


def test_grayordinates_keep_structures_apart_and_each_value_in_its_row():
    axis, rng = nb.cifti2.BrainModelAxis, np.random.default_rng(0)
    sheet, left = ball(100).sheet, np.arange(24).reshape(4, 3, 2) < 12
    models = (
        axis.from_surface(rng.permutation(100)[:90], 100, "CortexRight")
        + axis.from_mask(left, "ThalamusLeft", np.eye(4))
        + axis.from_mask(~left, "ThalamusRight", np.eye(4))
    )
    space = grayordinates_of(models, {"CORTEX_RIGHT": sheet})
    on_sheet = models.surface_mask[:, None]
    places = np.where(on_sheet, sheet.coordinates[models.vertex], models.voxel)
    assert_allclose(space.to_values(places.T).T, space.positions())
    rows, columns = space.graph().adjacency.nonzero()
    assert (space.structures()[rows] == space.structures()[columns]).all()

    some = space.select(space.positions()[:, 2] > 0)
    image = some.image(some.positions()[:, 2])
    assert image.header.get_axis(1) == models
    assert_allclose(image.get_fdata()[0], np.maximum(places[:, 2], 0), rtol=1e-6)
