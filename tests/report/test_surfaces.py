"""The pages of meshes and grayordinates."""

import re
from dataclasses import replace
from pathlib import Path

import lxml.html
import numpy as np
import pandas as pd
import pytest

import nipype_spatialvb as svb
from nipype_spatialvb import analysis
from nipype_spatialvb.geometry import Anatomy, Mesh, Sheet
from nipype_spatialvb.io.group import GroupData
from nipype_spatialvb.records import GroupMaps
from nipype_spatialvb.report import render_group
from nipype_spatialvb.report._views import Hemisphere
from tests.support import surfaces
from tests.support.files import spatialvb
from tests.support.subject_maps import numbered, save_maps, subject_maps

from .browser import complaints, visit
from .cortices import (
    AFFINE,
    grayordinates,
    hemisphere,
    html_of,
    lattice,
    page_of,
    planted,
    prose_of,
    shown_in,
)
from .fits import parse, pixels_of, text_of
from .test_browser import canvas_pixels, find, open_viewer, position_in, readout, wait_for

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SPACE = grayordinates()


def whole_mesh(sheet, structure=""):
    return Mesh(sheet, np.ones(len(sheet.coordinates), bool), structure)


def first_figure(page):
    return page.xpath("//section[@id='contrast1']//figure")[0]


@pytest.mark.parametrize(
    ("point", "labels", "is_at_left", "is_at_top"),
    [
        ((-57, 45, 20), ("A", "left lateral", "P"), True, True),
        ((-13, 45, -20), ("P", "left medial", "A"), False, False),
        ((57, 45, -20), ("P", "right lateral", "A"), False, False),
        ((13, -45, 20), ("A", "right medial", "P"), False, True),
        ((-9, -10, 14), ("L", "z = 14 mm", "R"), True, True),
        ((9, -24, -16), ("L", "z = -16 mm", "R"), False, False),
    ],
)
def test_one_voxel_colours_its_own_view_and_side(point, labels, is_at_left, is_at_top):
    ((_, found, centre, marks),) = shown_in(first_figure(page_of(SPACE, planted(SPACE, point)[0])))
    assert found == labels
    assert (centre < 0.5).tolist() == [is_at_left, is_at_top]
    assert marks == {1: pytest.approx(centre, abs=0.02)}


@pytest.mark.parametrize(
    ("point", "row", "view"),
    [((-35, 0, 55), 0, "dorsal"), ((35, 0, -55), 1, "ventral"), ((35, -80, 0), 1, "posterior")],
)
def test_a_voxel_at_the_rim_gets_a_view_that_faces_it(point, row, view):
    shown = shown_in(first_figure(page_of(SPACE, planted(SPACE, point)[0])))
    assert [(at, labels[1]) for at, labels, _, marks in shown if marks] == [(row, view)]


def test_the_depth_of_a_sulcus_is_in_sight_and_dark():
    mesh = whole_mesh(hemisphere(-1), "CORTEX_LEFT")
    drawn = Hemisphere(0, mesh, mesh.mask)
    views = [drawn.view(name) for name in (*drawn.main_views, *drawn.extra_views)]
    assert len(np.unique(np.concatenate([view.vertices.ravel() for view in views]))) == 1 + 1500
    # Seen from the side, the folded sheet has the fundus behind the front bank.
    fundus, bank = (mesh.vertices[mesh.voxel_at(xyz)] for xyz in ((-40, 30, 0), (-62, 30, 0)))
    lateral = views[0]
    greys = [int(lateral.greys[lateral.vertices == vertex].mean()) for vertex in (fundus, bank)]
    assert greys[0] < greys[1] - 40


def test_the_medial_wall_and_masked_vertices_are_hatched_and_never_coloured():
    space = SPACE.select(SPACE.distances_from((60, -40, 0)) > 20)
    page = page_of(space, np.zeros(space.n_voxels))
    hatched = {}
    for side in page.xpath("//h2[@id='mask']/following::figure[1]")[0].find_class("side"):
        key = side.xpath(".//use/@href")[0][1:]
        greys = pixels_of(page.get_element_by_id(key).get("href"))[..., 0]
        is_dark = greys == 34
        is_coloured = pixels_of(side.xpath(".//img/@src")[0])[..., 3] > 0
        assert (is_dark & is_coloured).sum() <= 0.002 * is_dark.sum()
        hatched[text_of(side.find_class("sides")[0][1])] = is_dark.sum() > 1000
    assert [name for name, has in hatched.items() if not has] == ["left lateral"]


def test_the_table_gives_structure_vertex_and_size():
    values, (vertex, _) = planted(SPACE, (57, 45, -20), (-9, -10, 14))
    page = page_of(SPACE, values)
    _, first, second = ([text_of(cell) for cell in row] for row in page.find_class("clusters")[0])
    number, area = SPACE.vertex_numbers()[vertex], SPACE.extents()[vertex]
    assert first[:5] == ["1", "right cortex", "1", f"{area:.0f} mm²", str(number)]
    position = hemisphere(1).coordinates[number]
    assert np.array(first[5].split(","), float) == pytest.approx(position, abs=0.051)
    assert second[:6] == ["2", "left thalamus", "1", "8 mm³", "", "-9, -10, 14"]
    assert [list(marks) for *_, marks in shown_in(first_figure(page))] == [[1], [2]]


def test_a_mesh_of_unknown_side_speaks_of_vertices_and_claims_no_side():
    mesh = whole_mesh(hemisphere(-1))
    page = page_of(mesh, planted(mesh, (-57, 45, 20))[0], name="voxel")
    assert shown_in(first_figure(page))[0][1] == ("A", "from the left", "P")
    prose = prose_of(page)
    assert "Contrast voxel" in prose  # the user's own word
    assert not re.findall(r"(?<!Contrast )voxel|NIfTI|[Ss]lice\b|header gives|share a face", prose)
    for words in ("1,500 vertices", "1 vertex in 1 cluster", "along the edges of the mesh"):
        assert words in prose


def test_a_flat_mesh_is_face_on_and_a_folded_patch_is_unfolded():
    points, triangles = lattice()
    flat = whole_mesh(Sheet(np.insert(points, 1, 5, axis=1), triangles))
    ((_, labels, centre, _),) = shown_in(first_figure(page_of(flat, planted(flat, (2, 5, 14))[0])))
    assert labels == ("", "face on, x to the right and z upwards", "")
    assert centre == pytest.approx([2 / 22, 2 / 16], abs=0.02)
    # Two banks, 1 mm apart, of which either would hide the other.
    across = points[:, 0] - 11
    fold = whole_mesh(Sheet(np.c_[np.sign(across) / 2, points[:, 1], abs(across)], triangles))
    centres = [
        shown_in(first_figure(page_of(fold, planted(fold, (x, 8, 9))[0])))[0][2] for x in (-1, 1)
    ]
    assert np.abs(np.subtract(*centres)).max() > 0.7


def test_an_anatomy_backs_only_the_subcortex():
    values = np.random.default_rng(0).uniform(1, 2, (16, 14, 30)).astype(np.float32)
    anatomy = Anatomy("T1w.nii", values, AFFINE)
    plain, backed = (page_of(SPACE, np.zeros(SPACE.n_voxels), under) for under in (None, anatomy))
    for before, after in zip(*(page.xpath("//defs/*") for page in (plain, backed)), strict=True):
        assert (before.get("href") != after.get("href")) == after.get("id").startswith("slice")
    assert "covers only" not in prose_of(backed)
    cortex = grayordinates(["CORTEX_LEFT"], has_subcortex=False)
    assert "anatomy is not shown" in prose_of(page_of(cortex, np.zeros(cortex.n_voxels), anatomy))


def test_each_structure_with_something_to_show_is_cut():
    """Six clusters are marked, and the seventh has a level that even steps would miss."""
    space = grayordinates([])
    points = [(9, -26 + 4 * (k // 2), 20 + 8 * (k % 2)) for k in range(6)]
    page = page_of(space, planted(space, *points, (-9, -10, 22))[0])
    levels = [labels[1] for _, labels, *_ in shown_in(first_figure(page))]
    assert levels == ["z = 20 mm", "z = 22 mm", "z = 28 mm"]
    assert not re.findall("inflated|Hatched|hemisphere|of the mesh", prose_of(page))


def test_a_group_shows_its_findings_and_all_that_any_subject_covers():
    plan = svb.fit_group(
        save_maps(numbered("sub-{}.nii", 12), subject_maps(np.ones(12)))
    )._data.plan
    effects = np.random.default_rng(0).normal(size=(12, SPACE.n_voxels)).astype(np.float32)
    effects += 3 * (SPACE.distances_from((57, 45, -20)) < 15)
    effects[2:, SPACE.structures() == "THALAMUS_LEFT"] = np.nan
    maps = GroupMaps(SPACE, effects, None, tuple(row.label for row in plan.observations))
    found = analysis.group(maps, plan.design, replace(plan.options, control="joint"))
    page = lxml.html.fromstring(render_group(GroupData(plan, maps, None, [], []), found))
    shown = shown_in(first_figure(page))
    assert "right lateral" in [labels[1] for _, labels, _, marks in shown if 1 in marks]
    coverage, between = (
        shown_in(page.xpath(f"//h2[@id='{name}']/following::figure[1]")[0])[-1][2][0]
        for name in ("coverage", "between")
    )
    assert (coverage, between) == pytest.approx((0.5, 0.75), abs=0.02)
    assert "Each hemisphere and each subcortical structure was a piece" in prose_of(page)


def test_an_anova_of_gifti_data_draws_its_findings():
    bold = surfaces.saved(surfaces.functional(), "bold.func.gii")
    mesh = surfaces.saved(surfaces.mesh(), "mesh.surf.gii")
    pd.DataFrame(surfaces.EVENTS | {"trial_type": ["a", "b"] * 2}).to_csv("events.csv", index=False)
    inputs = bold, "--surface", mesh, "--events", "events.csv", "--tr", surfaces.TR
    spatialvb("anova", *inputs, "--factor", "trial_type", "--out", "out", "--plugin", "Linear")
    page = parse("out/report.html")
    figure = page.xpath("//h3[.='average']/following::figure[1]")[0]
    assert re.fullmatch(r"Found in \d+ vertices, shown on the surface.", text_of(figure[-1]))
    assert shown_in(figure)[0][1][1].startswith("left")
    methods = text_of(page.get_element_by_id("methods"))
    assert "The files gave" in methods
    assert not re.findall("voxel|mean image", methods)


def test_the_viewer_reads_what_is_pointed_at_and_marks_a_rows_peak(browser):
    from selenium.webdriver import ActionChains, Keys

    values, voxels = planted(SPACE, (-57, 45, 20), (13, -45, 20), (-9, -10, 14))
    values += 1e-4 * SPACE.positions()[:, 1]
    Path("report.html").write_text(html_of(SPACE, values), "utf-8")
    visit(browser, "report.html")
    viewer = open_viewer(browser)
    canvases = {view.get_attribute("aria-label"): view for view in find(viewer, "canvas")[::-1]}

    def voxel_in(shown):
        voxel = SPACE.distances_from(position_in(shown)).argmin()
        assert position_in(shown) == pytest.approx(SPACE.positions()[voxel], abs=0.051)
        assert int(shown["vertex"] or -1) == SPACE.vertex_numbers()[voxel]
        assert float(shown["effect"]) == pytest.approx(values[voxel], abs=0.0051)
        assert shown["sd"] == "0.10"
        return voxel

    def is_ringed(name):
        return (canvas_pixels(browser, canvases[name])[..., :3] == [60, 240, 140]).all(-1).any()

    names = "left lateral", "right medial", "Axial view"
    structures = "left cortex", "right cortex", "left thalamus"
    for index, row in enumerate(find(browser, "tr[data-place]")):
        row.click()
        wait_for(browser, lambda row=row: "current" in row.get_attribute("class"))
        shown = readout(viewer)
        assert (voxel_in(shown), shown["structure"]) == (voxels[index], structures[index])
        assert shown["probability"] == "> 0.999"
        assert [name for name in names if is_ringed(name)] == [names[index]]

    browser.execute_script("arguments[0].scrollIntoView()", viewer)
    ActionChains(browser).move_to_element(canvases["left medial"]).perform()
    assert readout(viewer)["effect"] == "not analysed"
    ActionChains(browser).move_to_element_with_offset(canvases["right lateral"], 90, -30).perform()
    pointed = voxel_in(readout(viewer))
    assert (SPACE.positions()[pointed] > [40, 20, 5]).all()
    assert not is_ringed("right lateral")
    ActionChains(browser).click().send_keys(Keys.DOWN).perform()
    assert SPACE.positions()[voxel_in(readout(viewer)), 2] < SPACE.positions()[pointed, 2]
    assert is_ringed("right lateral")

    before = canvas_pixels(browser, canvases["left lateral"])
    find(viewer, "input[value='3']")[0].click()
    after = canvas_pixels(browser, canvases["left lateral"])
    assert np.ptp(before[..., :3], axis=-1).any()
    assert not np.ptp(after[..., :3], axis=-1).any()
    assert not complaints(browser)


@pytest.mark.parametrize("space", [whole_mesh(hemisphere(1)), grayordinates([])])
def test_the_viewer_needs_neither_cortex_nor_subcortex(browser, space):
    values, (voxel,) = planted(space, (9, -24, -16))
    Path("report.html").write_text(html_of(space, values), "utf-8")
    visit(browser, "report.html", width=400)
    shown = readout(open_viewer(browser))
    assert position_in(shown) == pytest.approx(space.positions()[voxel], abs=0.051)
    assert browser.execute_script("return document.documentElement.scrollWidth") <= 400
    assert not complaints(browser)
