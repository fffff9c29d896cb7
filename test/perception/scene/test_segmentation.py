from dataclasses import replace

import numpy as np
import pytest
from box_scenes import BIN, CAMERA, TABLE, block, looking_down, only_scene, scan_of

from bin_picking.errors import InputError
from bin_picking.geometry.poses import invert, pose_from_rpy, transform_points
from bin_picking.geometry.solids import Box
from bin_picking.perception.scene.regions import fit_regions
from bin_picking.perception.scene.scene import Status
from bin_picking.perception.scene.segmentation import segment

WORLD = [*BIN.solids(), TABLE]


def ceiling_at(scene, points):
    x, y, _ = (
        transform_points(invert(scene.height_map.base_T_map), points).T / scene.height_map.cell
    )
    return scene.height_map.ceiling[np.rint(y).astype(int), np.rint(x).astype(int)]


@pytest.mark.parametrize("tilt", [0.0, 0.5])
@pytest.mark.parametrize("distortion", [(), (-0.2, 0.1, 0.001, -0.001, 0.0)])
def test_regions_are_metric_and_come_highest_first(tilt, distortion):
    parts = [block(-0.05, 0.01), block(0.04, 0.0, (0.03, 0.03, 0.03))]
    scan = scan_of(WORLD + parts, looking_down(tilt), camera=replace(CAMERA, distortion=distortion))
    scene = segment(scan, BIN)
    assert len(scene.regions) == 2
    for region, part in zip(scene.regions, parts[::-1], strict=True):
        centre = scene.height_map.to_base(*region.centre, region.mean_height)
        assert centre == pytest.approx((*part.pose[:2, 3], part.size[2]), abs=0.001)
        assert region.area == pytest.approx(part.size[0] * part.size[1], rel=0.1)


def test_parts_that_cross_or_touch_at_a_corner_are_apart():
    strip = (0.06, 0.015, 0.003)
    crossing = [block(-0.05, 0, strip), block(-0.05, 0, strip, yaw=1.2, z=0.003)]
    cubes = [block(0.03, 0, (0.02,) * 3), block(0.049, 0.019, (0.02,) * 3)]
    regions = segment(scan_of(WORLD + crossing + cubes), BIN).regions
    assert [round(region.mean_height * 1e3) for region in regions] == [20, 20, 6, 3, 3]


def test_a_tilted_face_gets_its_plane():
    ramp = Box("ramp", pose_from_rpy((0, 0, 0.03), (0.4, 0, 0)), (0.05, 0.05, 0.002))
    region = segment(scan_of([*WORLD, ramp]), BIN).regions[0]
    assert not region.curved
    assert region.normal == pytest.approx(ramp.pose[:3, 2], abs=0.02)


@pytest.mark.parametrize("seed", range(5))
def test_the_surface_fit_equals_least_squares(seed):
    rng = np.random.default_rng(seed)
    y, x = np.mgrid[:40, :50].astype(float)
    terms = np.dstack([x**0, x, y, x * x, x * y, y * y])
    surface = terms @ rng.normal(0, (0.01, 1e-4, 1e-4, 2e-5, 2e-5, 2e-5))
    surface = (surface + rng.normal(0, 1e-4, x.shape)).astype(np.float32)
    labels = (np.hypot(x - 24, y - 18) < rng.uniform(10, 17)).astype(np.int32)
    (region,) = fit_regions(labels, 1, surface, 0.001, 0)
    squares = np.linalg.lstsq(terms[labels > 0], surface[labels > 0], rcond=None)[1][0]
    assert region.curved
    assert region.roughness == pytest.approx(np.sqrt(squares / labels.sum()), rel=1e-3)
    assert region.centre == pytest.approx((18, 24))


@pytest.mark.parametrize("tilt", [0.0, 0.5])
def test_the_ceiling_covers_every_point_and_the_walls(tilt):
    scan = scan_of([*WORLD, block(), block(0.02, 0, yaw=1, z=0.015)], looking_down(tilt))
    scene = segment(scan, BIN, locate=False)
    points = scene.scan.points()
    assert len(points) > 0.99 * len(scan.points())
    points = points[(np.abs(points[:, :2]) < (0.14, 0.11)).all(axis=1)]
    # A point on the border between two cells may be rounded to either.
    ceilings = [
        ceiling_at(scene, points + nudge)
        for nudge in np.mgrid[-1:2:2, -1:2:2, :1].reshape(3, -1).T * 1e-6
    ]
    assert (np.max(ceilings, axis=0) >= points[:, 2] - 1e-6).all()
    assert ceiling_at(scene, [(0.1, 0, 0), (0, -0.07, 0)]) == pytest.approx(0.07, abs=0.002)


def test_space_behind_a_part_is_free_only_above_its_shadow():
    view = looking_down(-0.5)
    scene = segment(scan_of([*WORLD, block(size=(0.06, 0.02, 0.04))], view), BIN)
    camera_y, camera_z = view[1:3, 3]
    edge = -np.sign(camera_y) * 0.01
    for behind in (0.005, 0.01, 0.015):
        y = edge - np.sign(camera_y) * behind
        shadow = 0.04 - behind * (camera_z - 0.04) / abs(camera_y - edge)
        assert ceiling_at(scene, [(0, y, 0)])[0] == pytest.approx(shadow + 0.001, abs=0.003)


def test_a_patch_without_readings_is_as_high_as_the_pile():
    scan = scan_of([*WORLD, block(-0.05)])
    scan.depth[225:255, 375:405] = np.nan
    assert ceiling_at(segment(scan, BIN), [(0.05, 0, 0)])[0] >= 0.015


@pytest.mark.parametrize("bin", [None, BIN])
@pytest.mark.parametrize("noise", [0.0, 0.0003, 0.0015])
def test_an_empty_bin_is_empty_and_a_thin_part_in_it_is_not(bin, noise):
    assert only_scene(scan_of(WORLD, noise=noise), bin).status is Status.EMPTY
    sheet = block(size=(0.03, 0.02, 0.001 + 3 * noise))
    assert len(only_scene(scan_of([*WORLD, sheet], noise=noise), bin).regions) == 1


@pytest.mark.parametrize("bin", [None, BIN])
def test_an_unseen_floor_is_no_data_rather_than_empty(bin):
    scan = scan_of(WORLD)
    scan.depth[150:330, 200:440] = np.nan
    assert only_scene(scan, bin).status is Status.NO_DATA
    scan.depth[:] = np.nan
    assert only_scene(scan, bin).status is Status.NO_DATA


def test_a_reflection_in_mid_air_is_neither_a_part_nor_an_obstacle():
    fleck = block(size=(0.004, 0.004, 0.0001), z=0.12)
    scene = segment(scan_of([*WORLD, fleck]), BIN)
    assert scene.status is Status.EMPTY
    assert ceiling_at(scene, [(0, 0, 0)])[0] < 0.002


def test_a_steep_reflection_does_not_raise_the_shadows_in_the_rest_of_the_bin():
    scan = scan_of([*BIN.solids(), block(0.05)])
    scan.depth[290:310, 380:400] = np.nan
    scan.depth[200:214, 220:280] = np.linspace(0.44, 0.36, 60)
    heights = segment(scan, BIN, locate=False).height_map
    x, y, _ = heights.to_base(*np.indices(heights.ceiling.shape), 0.0).transpose(2, 0, 1)
    assert heights.ceiling[np.hypot(x - 0.05, y + 0.043) < 0.005] == pytest.approx(0.015, abs=0.002)
    assert heights.ceiling[(x < 0) & (abs(x) < 0.09) & (abs(y) < 0.06)].max() > 0.13


def test_a_region_of_interest_outside_the_image_is_refused():
    with pytest.raises(InputError, match="640×480"):
        only_scene(scan_of(WORLD), roi=(0, 0, 700, 100))


@pytest.mark.parametrize("shape", [(1, 1), (2, 9), (12, 16), (48, 64), (300, 40)])
@pytest.mark.parametrize("spread", [0.0, 0.01, 0.4])
def test_any_depth_image_gets_an_answer(shape, spread):
    rng = np.random.default_rng(0)
    camera = replace(CAMERA, width=shape[1], height=shape[0], cx=shape[1] / 2, cy=shape[0] / 2)
    scan = scan_of([TABLE], noise=0, camera=camera)
    scan.depth[:] += rng.uniform(-spread, spread, shape)
    scene = only_scene(scan)
    assert scene.status is Status.NO_DATA or np.isfinite(scene.height_map.ceiling).all()


def test_a_flank_that_reads_under_the_floor_is_no_free_space():
    """Each side of a bright bar mirrors the floor. A dent that lies by itself hides nothing."""
    scan = scan_of([*WORLD, block(size=(0.06, 0.01, 0.015))])
    x, y, z = np.moveaxis(transform_points(scan.base_T_camera, CAMERA.unproject(scan.depth)), 2, 0)
    is_false = (abs(x) < 0.03) & (z < 0.012) & ((abs(y) < 0.01) | (abs(y - 0.04) < 0.003))
    scan.depth[is_false] += z[is_false] + 0.004
    flanks, others = [(0, -0.008, 0), (0, 0.008, 0)], [(0, 0.014, 0), (0, 0.04, 0)]
    scene = segment(scan, BIN)
    assert ceiling_at(scene, flanks) == pytest.approx(0.015, abs=0.002)
    assert ceiling_at(scene, others).max() < 0.002
