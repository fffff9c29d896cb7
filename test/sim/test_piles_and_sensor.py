import mujoco
import numpy as np
import pytest

from bin_picking.errors import InputError
from bin_picking.geometry.bin import Bin
from bin_picking.geometry.camera import Camera
from bin_picking.geometry.poses import make_pose, pose_from_rpy, transform_points
from bin_picking.geometry.solids import Box
from bin_picking.lab.pile_scans import scan_pile
from bin_picking.settings.cell import load_cell
from bin_picking.sim.cell import SimulatedCell, fill_world
from bin_picking.sim.parts.library import FAMILIES, draw_part, seeded
from bin_picking.sim.parts.shapes import triangles_of
from bin_picking.sim.pile import pour
from bin_picking.sim.sensors.depth import DepthSensor


@pytest.mark.parametrize("family", FAMILIES)
def test_tuning_and_held_out_parts_share_no_length(family):
    def lengths(tuning):
        parts = (draw_part(family, seeded(seed, tuning), tuning) for seed in range(12))
        return {round(1000 * part.extents.max()) for part in parts}

    tuning, held_out = lengths(True), lengths(False)
    assert not tuning & held_out
    assert min(tuning | held_out) >= 25 and max(tuning | held_out) <= 60


@pytest.mark.parametrize("family", FAMILIES)
def test_what_collides_is_within_two_millimetres_of_what_is_seen(family):
    part = FAMILIES[family](0.06, seeded(0, True))
    seen, solid = part.surface.reshape(-1, 3), triangles_of(part.pieces).reshape(-1, 3)
    directions = np.random.default_rng(0).normal(size=(3, 200))
    directions /= np.linalg.norm(directions, axis=0)
    assert abs((seen @ directions).max(0) - (solid @ directions).max(0)).max() < 0.002


@pytest.mark.parametrize("part", ["thin-strip", "mixed"])
def test_a_pile_is_at_rest_and_its_parts_do_not_overlap(part):
    world = fill_world(load_cell("scara"), part, 20, 5, tuning=True)
    assert world.data.ncon > 40 and world.data.contact.dist.min() > -0.0004
    before = world.data.xpos[world.part_bodies].copy()
    SimulatedCell(world).wait(0.5)
    mujoco.mj_kinematics(world.model, world.data)
    assert abs(world.data.xpos[world.part_bodies] - before).max() < 0.002


def test_a_seed_fixes_the_scan_and_the_ids_match_the_parts():
    scan, _, ids, parts, poses = scan_pile("block", seed=2, count=5, tilt=0.3)
    assert np.array_equal(scan.depth, scan_pile("block", 2, 5, 0.3)[0].depth, equal_nan=True)
    points = transform_points(scan.base_T_camera, scan.camera.unproject(scan.depth))
    for index, (part, pose) in enumerate(zip(parts, poses, strict=True)):
        own = transform_points(np.linalg.inv(pose), points[(ids == index) & (scan.depth > 0)])
        assert len(own) > 50
        assert abs((abs(own) - part.extents / 2).max(axis=1)).max() < 0.003


def test_parts_that_do_not_fit_are_refused():
    part = FAMILIES["block"](0.06, seeded(0, True))
    with pytest.raises(InputError, match="long"):
        pour([part], Bin(make_pose(), (0.05, 0.05, 0.05)), seeded(0, True))


def wall_at(distance, rpy=(0, 0, 0), size=(20, 20, 1e-6)):
    return triangles_of([Box("wall", pose_from_rpy((0, 0, distance), rpy), size)])


def measure(*surfaces, **settings):
    return DepthSensor(**settings).measure(surfaces, np.eye(4), np.random.default_rng(0))[0]


@pytest.mark.parametrize("distance", [0.5, 1.0])
def test_noise_grows_with_the_square_of_the_range(distance):
    depth = measure(wall_at(distance))[140:340, 220:420]
    assert np.nanmean(depth) == pytest.approx(distance, abs=5e-5)
    assert np.nanstd(depth) == pytest.approx(0.0003 * (distance / 0.5) ** 2, rel=0.05)
    assert np.isnan(depth).mean() == pytest.approx(0.01, abs=0.005)


def test_a_floating_bar_casts_the_shadow_that_triangles_predict():
    depth = measure(wall_at(0.5), wall_at(0.4, size=(0.005, 1, 1e-6)), dropout=0)
    columns = np.flatnonzero(np.isnan(depth[240]))
    edges = 0.06 + (np.array([-0.0025, 0.0025]) - 0.06) * 0.5 / 0.4
    assert np.allclose(columns[[0, -1]], 319.5 + 800 * edges / 0.5, atol=1)
    assert len(columns) == np.ptp(columns) + 1


@pytest.mark.parametrize("tilt, lost", [(1.0, 0.0), (1.5, 1.0)])
def test_a_grazing_surface_drops_out(tilt, lost):
    depth = measure(wall_at(0.5, (tilt, 0, 0)), dropout=0)
    assert np.isnan(depth[235:245, 300:340]).mean() == lost


def test_a_distorting_lens_is_undone_by_its_own_intrinsics():
    camera = Camera(640, 480, 800, 800, 319.5, 239.5, (-0.18, 0.15, 0, 0))
    depth = measure(wall_at(0.5, size=(0.3, 0.2, 1e-6)), camera=camera, noise=0)
    assert np.allclose(np.nanmax(camera.unproject(depth), (0, 1)), (0.15, 0.1, 0.5), atol=0.0007)
