"""With no cell file: what holds the parts, what lies in it, and what only stands around."""

from dataclasses import replace

import numpy as np
import pytest
from box_scenes import BIN, CAMERA, TABLE, block, looking_down, only_scene, scan_of

from bin_picking.geometry.bin import Bin
from bin_picking.geometry.poses import make_pose, pose_from_rpy
from bin_picking.geometry.solids import Box
from bin_picking.grasping.grippers import load_gripper
from bin_picking.lab.experiments.scenes import judge, summarise
from bin_picking.perception.scene.scene import Status
from bin_picking.perception.scene.segmentation import find_scenes, segment
from bin_picking.prediction.listing import list_grasps
from bin_picking.sim.sensors import scan_faults

FINGERS, CUP = load_gripper("parallel"), load_gripper("vacuum")
ROOM = Box("floor", make_pose((0, 0, -0.85)), (9.0, 9.0, 0.1))
SMALL_TABLE = Box("table", make_pose((0, 0, -0.02)), (0.34, 0.27, 0.03))
WORLD = [*BIN.solids(), TABLE]


def answer(scan, gripper=FINGERS, **options):
    return list_grasps(find_scenes(scan), gripper, **options)


def places(found):
    return np.array([grasp.base_T_grasp[:2, 3] for grasp in found.grasps])


def row_of_bins(gap, count=2):
    pitch = 0.13 + 2 * 0.006 + gap
    at = (np.arange(count) - (count - 1) / 2) * pitch
    return [Bin(make_pose((x, 0, 0)), (0.13, 0.21, 0.05), 0.006) for x in at]


@pytest.mark.parametrize("tilt", [0.0, 0.6])
@pytest.mark.parametrize("gripper", [FINGERS, CUP])
def test_a_small_table_is_told_from_the_rooms_floor_and_from_its_part(tilt, gripper):
    view = looking_down(tilt, distance=0.9)
    assert answer(scan_of([ROOM, SMALL_TABLE], view), gripper).status is Status.EMPTY
    part = block(0.04, -0.03, (0.05, 0.025, 0.02), z=-0.005)
    found = answer(scan_of([ROOM, SMALL_TABLE, part], view), gripper)
    assert len(found.grasps) and np.abs(places(found) - (0.04, -0.03)).max() < 0.025


def test_a_tote_on_a_stand_is_the_bin_and_a_carton_beside_it_is_no_part():
    beside = block(0.145, 0, (0.03, 0.03, 0.03), z=-0.005)
    world = [ROOM, SMALL_TABLE, *BIN.solids(), beside, block(0.02, 0.01)]
    found = answer(scan_of(world, looking_down(0.15, distance=0.8)))
    assert len(found.grasps) and np.abs(places(found) - (0.02, 0.01)).max() < 0.03


@pytest.mark.parametrize("gap", [-0.006, 0.0, 0.03])
def test_bins_side_by_side_are_each_found_and_their_walls_are_no_parts(gap):
    bins = row_of_bins(gap)
    world, view = [TABLE, *(wall for bin in bins for wall in bin.solids())], looking_down(0, 0.7)
    scenes = sorted(find_scenes(scan_of(world, view)), key=lambda one: one.bin.base_T_bin[0, 3])
    for scene, bin in zip(scenes, bins, strict=True):
        assert scene.bin.size == pytest.approx(bin.size, abs=0.006) and not scene.regions
    parts = [block(bin.base_T_bin[0, 3], y) for bin in bins for y in (-0.05, 0.0, 0.05)]
    found = answer(scan_of(world + parts, view), top=6)
    owners = [np.abs(places(found) - part.pose[:2, 3]).max(axis=1) < 0.024 for part in parts]
    assert np.sum(owners, axis=1).tolist() == [1] * 6


@pytest.mark.parametrize("slope", [0.2, 0.6])
def test_sloping_walls_are_no_parts_even_in_a_thinned_cloud(slope):
    wall = pose_from_rpy((0, 0, 0), (0, slope, 0)) @ make_pose((0.002, 0, 0.04))
    walls = [
        Box(
            "wall",
            pose_from_rpy((0, 0, 0), (0, 0, k * np.pi / 2)) @ make_pose((0.08, 0, 0)) @ wall,
            (0.004, 0.16 + 0.16 * np.sin(slope), 0.08),
        )
        for k in range(4)
    ]
    scan = scan_of([TABLE, *walls, block(0.01, 0.02, z=-0.005)], looking_down(0, 0.6))
    depth, camera = scan_faults.thinned(scan.depth, scan.camera, 0.0015)
    for one in (scan, replace(scan, depth=depth, camera=camera)):
        for gripper in (FINGERS, CUP):
            assert np.abs(places(answer(one, gripper)) - (0.01, 0.02)).max() < 0.03


@pytest.mark.parametrize("world", [WORLD, [TABLE]], ids=["bin", "table"])
def test_an_arm_that_reaches_in_is_an_obstacle_and_no_part(world):
    arm = Box("arm", make_pose((0.55, 0.03, 0.14)), (1.0, 0.025, 0.025))
    assert answer(scan_of([*world, arm])).grasps == ()
    found = answer(scan_of([*world, arm, block(-0.04, -0.02)]))
    assert np.abs(places(found) - (-0.04, -0.02)).max() < 0.03


@pytest.mark.parametrize("bin", [None, BIN])
@pytest.mark.parametrize("fault", ["hole", "thin hole", "sunken", "hidden band", "stud"])
def test_empty_needs_evidence_over_the_whole_floor(bin, fault):
    stud = [block(0.094, 0.02, (0.006, 0.006, 0.04))] * (fault == "stud")
    scan = scan_of(WORLD + stud, looking_down(0.45 * (fault == "hidden band")))
    if fault == "sunken":
        scan.depth[200:230, 300:340] += 0.03
    elif "hole" in fault:
        scan.depth[200 : 216 if fault == "hole" else 206, 300 : 316 if fault == "hole" else 345] = (
            np.nan
        )
    assert only_scene(scan, bin).status is (Status.OK if stud else Status.NO_DATA)


def test_a_bin_that_the_view_cuts_in_half_is_not_empty():
    assert only_scene(scan_of(WORLD, looking_down(at=(0.2, 0)))).status is Status.NO_DATA


def test_distances_along_the_rays_are_refused_by_name():
    scan = scan_of(WORLD)
    scene = only_scene(replace(scan, depth=np.linalg.norm(CAMERA.unproject(scan.depth), axis=2)))
    assert scene.status is Status.NO_DATA and "along the rays" in scene.note


@pytest.mark.parametrize("seed", range(4))
def test_strays_flying_pixels_and_reflections_are_no_parts(seed):
    rng, true = np.random.default_rng(seed), scan_of([*WORLD, block(yaw=seed)], looking_down(0.1))
    depth = scan_faults.with_flying_pixels(true.depth, rng)
    on_floor = np.zeros(depth.shape, bool)
    on_floor[190:290, 220:260] = True
    depth = scan_faults.with_strays(scan_faults.with_reflections(depth, on_floor, rng, 3), rng)
    scene = segment(replace(true, depth=depth), BIN)
    assert [round(region.mean_height, 3) for region in scene.regions] == [0.015]
    kept = np.isfinite(scene.scan.depth)
    assert np.array_equal(scene.scan.depth[kept], depth[kept])  # No reading is made up.


@pytest.mark.parametrize("method", ["auto", "graspability", "planar", "silhouette"])
@pytest.mark.parametrize("degrees", [0, 4, 11, 27, 33, 45, 58, 81])
def test_fingers_close_square_to_a_cube_at_any_yaw(method, degrees):
    cube = block(size=(0.027,) * 3, yaw=np.radians(degrees))
    found = answer(scan_of([*WORLD, cube]), method=method)
    closing = np.array([grasp.base_T_grasp[:3, 1] for grasp in found.grasps]) @ cube.pose[:3, :3]
    assert len(closing) and np.abs(closing).max(axis=1).min() > np.cos(np.radians(4))


def test_seeded_scenes_are_never_wrongly_empty_and_their_grasps_are_on_parts():
    figures = summarise([judge(True, seed) for seed in range(24)])
    assert not figures["wrongly_empty"] and figures["on_a_part"] == figures["with_a_grasp"] >= 6
