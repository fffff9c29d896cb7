"""What the silhouette and planar methods must both do."""

import subprocess
import sys
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from box_scenes import BIN, TABLE, block, looking_down, only_scene, points_inside, scan_of
from test_real_scans import TOTES, scan_and_objects

from bin_picking.errors import InputError
from bin_picking.geometry.poses import invert, make_pose, pose_from_rpy, transform_points
from bin_picking.grasping.fitting.candidates import Places, seat
from bin_picking.grasping.grippers import ParallelGripper, load_gripper
from bin_picking.grasping.methods import find_grasps, warm_up
from bin_picking.lab.pile_scans import scan_pile
from bin_picking.perception.scene.scene import Status
from bin_picking.perception.scene.segmentation import segment

both = pytest.mark.parametrize("method", ["silhouette", "planar"])
FINGERS = load_gripper("parallel")
STUBBY = ParallelGripper(
    max_opening=0.06, finger_width=0.016, finger_thickness=0.006, finger_length=0.045
)


def scene_of(parts, view=None, **options):
    return only_scene(scan_of([*BIN.solids(), TABLE, *parts], view), **options)


@cache
def pile(tilt):
    scan, _, ids, *_ = scan_pile(seed=3, count=14, tilt=tilt)
    return only_scene(scan), ids


def depth_under_ceiling(scene, gripper, grasp):
    """How far any point of the hand's faces goes below the ceiling, on its way in."""
    ticks, heights = np.linspace(-0.5, 0.5, 25), scene.height_map
    cube = np.stack(np.meshgrid(ticks, ticks, ticks), -1).reshape(-1, 3)
    faces, deepest = cube[abs(cube).max(axis=1) == 0.5], -np.inf
    for solid in gripper.solids(grasp.opening):
        for back in (0.0, 0.03):
            pose = invert(heights.base_T_map) @ grasp.base_T_grasp @ make_pose((0, 0, -back))
            points = transform_points(pose @ solid.pose, faces * solid.size)
            cells = np.rint(points[:, 1::-1] / heights.cell).astype(int)
            cells = cells.clip(0, np.subtract(heights.ceiling.shape, 1))
            deepest = max(deepest, (heights.ceiling[tuple(cells.T)] - points[:, 2]).max())
    return deepest


@both
@pytest.mark.parametrize(("yaw", "tilt"), [(0.0, 0.0), (0.4, 0.45), (1.0, 0.0), (2.2, 0.3)])
def test_a_block_is_pinched_across_its_middle(method, yaw, tilt):
    part = block(0.02, 0.01, yaw=yaw)
    grasp = find_grasps(scene_of([part], looking_down(tilt)), FINGERS, method).grasps[0]
    _, closing, approach, position = grasp.base_T_grasp[:3].T
    assert grasp.method == method and np.linalg.det(grasp.base_T_grasp) == pytest.approx(1)
    assert approach == pytest.approx((0, 0, -1), abs=0.01)
    assert abs(closing @ part.pose[:3, 1]) > np.cos(np.radians(8))
    assert np.hypot(*(position - part.pose[:3, 3])[:2]) < 0.008
    assert 0.0005 < position[2] < 0.01
    assert grasp.opening > grasp.width == pytest.approx(0.02, abs=0.003)


@both
def test_a_part_too_wide_is_nothing_pickable(method):
    scene = scene_of([block(size=(0.07, 0.07, 0.02))])
    assert find_grasps(scene, FINGERS, method).status is Status.NOTHING_PICKABLE


@both
def test_grasps_stay_inside_the_region_of_interest(method):
    scene = scene_of([block(-0.05), block(0.05)], roi=(330, 100, 600, 400))
    grasps = find_grasps(scene, FINGERS, method).grasps
    assert grasps and all(grasp.base_T_grasp[0, 3] > 0 for grasp in grasps)


@both
@pytest.mark.parametrize(("gripper", "tilt"), [(FINGERS, 0.0), (STUBBY, 0.0), (FINGERS, 0.4)])
def test_in_a_pile_the_hand_keeps_out_of_all_that_may_be_solid(method, gripper, tilt):
    scene, ids = pile(tilt)
    grasps = find_grasps(scene, gripper, method, top=10).grasps
    assert 3 <= len(grasps) <= 10 and ids[grasps[0].pixel[::-1]] >= 0
    assert [grasp.score for grasp in grasps] == sorted((g.score for g in grasps), reverse=True)
    assert max(depth_under_ceiling(scene, gripper, grasp) for grasp in grasps) < 0


def test_a_hand_seated_at_any_tilt_keeps_out_of_all_that_may_be_solid():
    (scene, _), rng = pile(0.0), np.random.default_rng(0)
    regions = rng.choice(scene.regions, 1200)
    frames = np.empty((len(regions), 4, 3))
    for frame, region in zip(frames, regions, strict=True):
        axes = pose_from_rpy((0, 0, 0), rng.uniform(-1, 1, 3) * (0.5, 0.5, np.pi))[:3, :3].T
        centre = np.multiply(region.centre[::-1], scene.height_map.cell)
        frame[:] = *axes * [[-1], [1], [1]], (*centre, region.mean_height)
    labels, ones = np.array([region.label for region in regions]), np.ones(len(regions))
    for gripper in (FINGERS, STUBBY):
        grasps = seat(scene, gripper, Places(frames, 0.02 * ones, labels, ones), "test")
        assert len(grasps) > 10
        assert max(depth_under_ceiling(scene, gripper, grasp) for grasp in grasps[:60]) < 0


@both
def test_no_finger_goes_where_the_sensor_saw_nothing(method):
    scan = scan_of([*BIN.solids(), TABLE, block(size=(0.06, 0.02, 0.015))])
    depth = scan.depth.copy()
    depth[255:315, 250:390] = np.nan  # All along one side of the block.
    assert find_grasps(segment(scan, BIN), FINGERS, method).grasps
    assert not find_grasps(segment(replace(scan, depth=depth), BIN), FINGERS, method).grasps


@pytest.mark.parametrize("name", [*TOTES, "arc2017", "test45", "test55", "test61"])
def test_on_real_scans_the_best_grasp_is_on_an_object_and_clear(shared_data, name):
    scan, objects = scan_and_objects(shared_data, name)
    scene, points, gripper = only_scene(scan), scan.points(), load_gripper("parallel-85")
    for method in ("silhouette", "planar"):
        best = find_grasps(scene, gripper, method).grasps[0]
        assert objects[best.pixel[::-1]], method
        for solid in gripper.solids(best.opening):
            assert points_inside(solid, best.base_T_grasp, points) == 0, method


@both
@pytest.mark.parametrize("hand", ["vacuum", "three-finger-closing"])
def test_other_hands_are_refused(method, hand):
    with pytest.raises(InputError, match="needs a gripper of type parallel"):
        warm_up(load_gripper(hand), method)


_WARM = """
import sys
from numba.core.dispatcher import Dispatcher
from bin_picking.grasping import methods
from bin_picking.grasping.grippers import load_gripper
from bin_picking.perception.scene.example import example_scan
from bin_picking.perception.scene.segmentation import segment

def loaded():
    return {
        (name, key): len(value.signatures)
        for name, module in list(sys.modules.items()) if name.startswith("bin_picking.grasping")
        for key, value in vars(module).items() if isinstance(value, Dispatcher) and value.signatures
    }

hand, scene = load_gripper("parallel-85"), segment(*example_scan())
for method, unused in (("silhouette", "planar"), ("planar", "graspability")):
    methods.warm_up(hand, method)
    warm = loaded()
    assert not any(unused in name for name, key in warm if key != "first_distinct"), warm
    assert methods.find_grasps(scene, hand, method).grasps
    assert loaded() == warm
"""


def test_warming_up_loads_all_of_one_method_and_none_of_the_others():
    subprocess.run([sys.executable, "-c", _WARM], check=True)
