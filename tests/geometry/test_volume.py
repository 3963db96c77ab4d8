"""`Volume` against distances worked out for every pair of voxels."""

import ast
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

import nipype_spatialvb
from nipype_spatialvb import InputError
from nipype_spatialvb.geometry import Volume

AFFINE = np.array([[-2, 0.2, 0, 9], [0.1, 3, 0, -4], [0, 0, 4, 1], [0, 0, 0, 1]])


@pytest.fixture(params=[(7, 6, 5), (8, 1, 7), (1, 1, 1)], ids=str)
def space(request):
    mask = np.random.default_rng(0).random(request.param) < 0.65
    return Volume(mask, AFFINE, xform_code=4)


def steps_between(space):
    """[N, N, 3]: from the first voxel to the second."""
    return space.indices()[None] - space.indices()[:, None]


def test_neighbours_share_a_face_and_form_the_connected_sets(space):
    assert_array_equal(space.graph().adjacency.toarray(), abs(steps_between(space)).sum(-1) == 1)
    ours, theirs = space.connected_sets(), space.to_values(ndimage.label(space.mask)[0])
    assert_array_equal(ours[:, None] == ours, theirs[:, None] == theirs)


@pytest.mark.parametrize("within_slices", [False, True])
def test_surroundings_take_in_the_corners(space, within_slices):
    steps = abs(steps_between(space))
    touching = (steps.max(-1) <= 1) & ((steps[..., 2] == 0) | (not within_slices))
    neighbours, n_axes = space.surroundings(within_slices)
    assert [sorted(row[row >= 0]) for row in neighbours] == [list(*r.nonzero()) for r in touching]
    assert n_axes == max(steps[touching].any(axis=0).sum(), 1)


def test_straight_lines_are_all_rows_of_three(space):
    for axis, (step, rows) in enumerate(space.straight_lines()):
        inside = np.moveaxis(space.mask, axis, 0)
        assert rows.shape[1] == (inside[:-2] & inside[1:-1] & inside[2:]).sum()
        assert_allclose(np.linalg.norm(np.diff(space.positions()[rows], axis=0), axis=-1), step)


def test_each_voxel_keeps_its_place_in_a_selection_and_in_an_image(space):
    positions, numbers = space.positions(), np.arange(space.n_voxels)
    assert [space.voxel_at(point + 0.4) for point in positions] == numbers.tolist()
    assert_array_equal(space.select(numbers[::2]).positions(), positions[::2])
    assert space.select(numbers % 2 == 0).matches(space.select(numbers[::2]))
    image = space.image(numbers + 1)
    places = np.rint(nib.affines.apply_affine(np.linalg.inv(image.affine), positions)).astype(int)
    assert_array_equal(image.get_fdata()[tuple(places.T)], numbers + 1)
    assert (np.count_nonzero(image.dataobj), image.header["sform_code"]) == (len(numbers), 4)
    with pytest.raises(InputError, match="lies in no analysed voxel"):
        space.voxel_at((500, 0, 0))


def test_only_geometry_files_and_pictures_see_indices_or_an_affine():
    root, seen = Path(nipype_spatialvb.__file__).parent, set()
    for path in root.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            is_call = isinstance(node, ast.Call) and getattr(node.func, "attr", "") == "indices"
            is_ours = is_call and ast.unparse(node.func) != "np.indices"
            name = getattr(node, "attr", None) or getattr(node, "arg", None)
            if is_ours or name == "affine" or (isinstance(node, ast.arg) and name == "indices"):
                seen.add(path.relative_to(root).parts[0])
    assert seen == {"geometry", "io", "report", "api"}  # `fit` hands its caller's affine to io
