"""The group's estimates with no spatial prior, against dense algebra, SciPy and nilearn."""

import numpy as np
import pandas as pd
import pytest
from nilearn.glm.second_level import SecondLevelModel
from scipy import optimize, stats

from nipype_spatialvb import InputError, analysis
from nipype_spatialvb.records import GroupDesign, GroupOptions

from ..support.groups import analysed, group_maps, one_sample, two_groups

SHAPE = (4, 3, 2)


def dense_reml(values, known, matrix, groups, row):
    """The estimate and its variance at one voxel, by a search from several starts."""
    kept = np.isfinite(values)
    values, known, matrix, groups = (array[kept] for array in (values, known, matrix, groups))

    def solved(sds):
        inverse = np.linalg.inv(covariance := np.diag(known + sds[groups] ** 2))
        spread = np.linalg.inv(matrix.T @ inverse @ matrix)
        left = values - matrix @ (coefficients := spread @ matrix.T @ inverse @ values)
        logs = np.linalg.slogdet(covariance)[1] - np.linalg.slogdet(spread)[1]
        return logs + left @ inverse @ left, row @ coefficients, row @ spread @ row

    searches = [
        optimize.minimize(lambda sds: solved(sds)[0], np.full(groups.max() + 1, start), tol=1e-8)
        for start in (0.1, 2)
    ]
    return solved(min(searches, key=lambda search: search.fun).x)[1:]


@pytest.mark.parametrize("has_variances", [True, False])
@pytest.mark.parametrize("n_groups", [1, 2])
def test_raw_maps_are_those_of_dense_reml(has_variances, n_groups):
    rng = np.random.default_rng(n_groups)
    groups = (np.arange(15) > 5) * (n_groups - 1)
    matrix = np.column_stack([np.eye(n_groups)[groups], rng.normal(size=15)])
    known = rng.lognormal(-1, 1, (15, 24)).astype(np.float32) * has_variances
    between = np.linspace(0 if has_variances else 0.1, 1, 24) * (1 + groups[:, None])
    effects = 1 + rng.normal(size=known.shape) * np.sqrt(known + between**2)
    effects[3, ::5] = effects[9, ::7] = np.nan
    maps = group_maps(effects, SHAPE, known if has_variances else None)
    design = GroupDesign((*"ab"[:n_groups], "x"), matrix, tuple(map(str, groups)))

    result = analysed(maps, design, "c=a - 2 * x").result
    row = result.contrast.weights[0]
    pairs = zip(maps.effects.T.astype(float), known.T, strict=True)
    effect, variance = np.transpose([dense_reml(*pair, matrix, groups, row) for pair in pairs])
    np.testing.assert_allclose(result.raw.effect[0], effect, atol=1e-4)
    np.testing.assert_allclose(result.raw.variance[0], variance, rtol=1e-3)


def test_without_variances_raw_maps_are_nilearns():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"a": np.arange(14) < 5, "b": np.arange(14) >= 5, "age": rng.random(14)})
    maps, table = group_maps(rng.normal(1, 1, (14, 24)), SHAPE), table.astype(float)
    peer = SecondLevelModel(mask_img=maps.space.image(np.ones(24), np.uint8))
    peer.fit(list(map(maps.space.image, maps.effects)), design_matrix=table)
    expected = peer.compute_contrast("a - b", output_type="all")

    raw = analysed(maps, GroupDesign(tuple(table), table.to_numpy()), "d=a - b").result.raw
    for ours, name in zip(raw, ("effect_size", "effect_variance"), strict=True):
        values = maps.space.to_values(expected[name].get_fdata())
        np.testing.assert_allclose(ours[0], values, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("has_constant", [False, True])
def test_a_column_for_each_subject_gives_the_paired_t_test(has_constant):
    rng = np.random.default_rng(0)
    first = rng.normal(0, 10, (9, 24))
    maps = group_maps(np.vstack([first, first + rng.normal(0.5, 1, first.shape)]), SHAPE)
    matrix = np.column_stack([np.repeat([0, 1], 9), np.tile(np.eye(9), (2, 1))])
    matrix[:, 1] = 1 if has_constant else matrix[:, 1]
    design = GroupDesign(("later", *(f"s{number}" for number in range(9))), matrix)

    paired = analysed(maps, design, "d=later")
    effect, variance = paired.result.raw
    expected = stats.ttest_rel(maps.effects[9:], maps.effects[:9]).statistic
    np.testing.assert_allclose(effect[0] / np.sqrt(variance[0]), expected, atol=1e-4)
    assert paired.least_p_value == 2 / 2**9  # the pairs get the signs, and not the 18 maps


def test_columns_for_a_few_sites_are_not_taken_for_subjects():
    rng = np.random.default_rng(0)
    matrix = np.column_stack([rng.normal(size=24), np.repeat(np.eye(4), 6, axis=0)])
    design, maps = GroupDesign(tuple("xabcd"), matrix), group_maps(rng.random((24, 24)), SHAPE)
    assert not analysis.group(maps, design, GroupOptions(contrasts=["x=x"])).is_paired


def test_a_regions_interval_is_the_t_interval_of_the_subjects_means():
    rng = np.random.default_rng(0)
    maps = group_maps(rng.normal(1, 1, (11, 24)) + rng.normal(size=(11, 1)), SHAPE)
    inside = np.arange(24) < 10
    (row,) = analysed(maps, one_sample(11), regions={"r": inside}).result.regions
    expected = stats.ttest_1samp(maps.effects[:, inside].mean(axis=1), 0).confidence_interval()
    np.testing.assert_allclose([row.lower, row.upper], expected, rtol=1e-5)


def test_the_between_subject_sd_leaves_out_the_known_variances_and_borrows_from_neighbours():
    rng = np.random.default_rng(0)
    sds, known = np.repeat([2.0, 1], 10)[:, None], np.ones((20, 1000), np.float32)
    maps = group_maps(rng.normal(size=known.shape) * np.sqrt(1 + sds**2), (10, 10, 10), known)
    result = analysis.group(maps, two_groups(10, 10), GroupOptions(contrasts=["d=a - b"]))
    assert result.group_sds == pytest.approx({"a": 2, "b": 1}, rel=0.06)
    alone = np.mean([half.var(axis=0, ddof=1) for half in np.split(maps.effects, 2)], axis=0) - 1
    assert np.std(result.between_sd**2) < 0.5 * np.std(alone)


def test_a_voxel_is_analysed_if_enough_maps_have_it():
    effects = np.random.default_rng(0).normal(size=(10, 24))
    effects[:2, 0] = effects[:3, 1] = np.nan
    effects[:, 2] = 5
    result = analysis.group(
        group_maps(effects, SHAPE), one_sample(10), GroupOptions(contrasts=["m=mean"])
    )
    assert result.coverage[:3].tolist() == [0.8, 0.7, 1]
    assert result.space.n_voxels == 22
    assert result.contrasts[0].result.raw.effect[0, 0] == pytest.approx(effects[2:, 0].mean())


@pytest.mark.parametrize(
    ("design", "contrast", "message"),
    [
        (one_sample(1), "m=mean", "Give at least 2 maps"),
        (two_groups(1, 5), "d=a - b", "only one subject in 'a'"),
        (GroupDesign(("a", "b"), np.ones((6, 2))), "d=a - b", "cannot estimate it"),
    ],
)
def test_a_design_that_cannot_answer_is_refused(design, contrast, message):
    with pytest.raises(InputError, match=message):
        analysis.check_group(design, GroupOptions(contrasts=[contrast]))
