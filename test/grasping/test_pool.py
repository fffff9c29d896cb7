"""The candidates that `auto` adds to the methods', on scans that owe nothing to the simulator."""

from dataclasses import replace

import numpy as np
import pytest
from box_scenes import BIN, TABLE, block, points_inside, scan_of
from numba import njit

from bin_picking.geometry.poses import invert, make_pose, pose_from_rpy, transform_points
from bin_picking.geometry.solids import Box
from bin_picking.grasping.fitting.fit import Ground
from bin_picking.grasping.grippers import ParallelGripper, VacuumGripper, load_gripper
from bin_picking.grasping.methods import find_grasps
from bin_picking.grasping.pool import pooled_grasps
from bin_picking.grasping.suction.cup_fit import intrusion
from bin_picking.grasping.suction.seals import find_seals
from bin_picking.perception.scene.segmentation import segment

CUP = load_gripper("vacuum")


def scene_of(*parts):
    return segment(scan_of([*BIN.solids(), TABLE, *parts]), BIN)


def tilt(grasp):
    return np.degrees(np.arccos(-grasp.base_T_grasp[2, 2]))


def assert_clear(grasp, gripper, scene):
    """Of every measured point and of the true walls, all the way in."""
    corners = np.random.default_rng(0).uniform(-0.5, 0.5, (20_000, 3))
    walls = [transform_points(wall.pose, corners * wall.size) for wall in BIN.solids()]
    points = np.vstack([scene.scan.points(), *walls])
    for back in (0.0, 0.02, 0.05):
        pose = grasp.base_T_grasp @ make_pose((0, 0, -back))
        for solid in gripper.solids(grasp.opening):
            if solid.name == "pad":  # Its bellows are meant to meet the surface.
                solid = replace(solid, pose=make_pose((0, 0, -gripper.compliance)) @ solid.pose)
            assert points_inside(solid, pose, points) == 0


@pytest.mark.parametrize(("slope", "has_upright"), [(15, True), (40, False)])
def test_a_cup_meets_a_slope_along_its_normal(slope, has_upright):
    pose = pose_from_rpy((0.01, 0, 0.02), (0, np.radians(slope), 0.6))
    grasps = find_seals(scene_of(Box("plate", pose, (0.04, 0.03, 0.004))), CUP)
    best = next(grasp for grasp in grasps if tilt(grasp) > 1)
    assert -best.base_T_grasp[:3, 2] @ pose[:3, 2] > np.cos(np.radians(2))
    centre = transform_points(pose, (0, 0, 0.002))
    assert np.linalg.norm(best.base_T_grasp[:3, 3] - centre) < 0.003
    assert np.linalg.det(best.base_T_grasp) == pytest.approx(1)
    assert any(tilt(grasp) < 0.1 for grasp in grasps) == has_upright


@pytest.mark.parametrize("seed", range(3))
def test_an_upright_cup_is_put_on_the_top_of_a_thin_rod(seed):
    radius, turns = 0.007, np.arange(16) * np.pi / 32
    # The outline of many squares, each turned a little further, is all but round.
    rod = [
        Box("rod", pose_from_rpy((0, 0, radius), (turn, 0, 0.5 * seed)), (0.05, 0.0099, 0.0099))
        for turn in turns
    ]
    scene = segment(scan_of([*BIN.solids(), TABLE, *rod], seed=seed), BIN)
    upright = [grasp for grasp in find_seals(scene, CUP) if tilt(grasp) < 0.1]
    aside = [(invert(rod[0].pose) @ grasp.base_T_grasp)[1, 3] for grasp in upright]
    assert len(aside) >= 2 and np.abs(aside).max() < 0.0005


def test_a_cup_has_no_seal_on_a_part_narrower_than_itself():
    assert find_seals(scene_of(block(size=(0.05, 0.007, 0.01))), CUP) == []


@pytest.mark.parametrize(
    "hand",
    [
        VacuumGripper(pad_diameter=0.01, stem_length=0.055, palm_span=0.04),
        ParallelGripper(
            max_opening=0.05,
            finger_width=0.012,
            finger_thickness=0.005,
            finger_length=0.05,
            palm_width=0.04,
        ),
    ],
    ids=["cup", "fingers"],
)
def test_a_hand_too_short_for_the_wall_leans_away_from_it(hand):
    scene = scene_of(block(0, 0.059, (0.025, 0.02, 0.015)))
    assert not find_grasps(scene, hand, "graspability").grasps
    assert not pooled_grasps(scene, hand, without=["tilts"]).grasps
    grasps = find_grasps(scene, hand).grasps
    assert grasps[0].base_T_grasp[1, 2] > 0.1
    for grasp in grasps[:3]:
        assert_clear(grasp, hand, scene)


def test_the_slower_methods_are_spared_only_on_an_easy_scene():
    hand = load_gripper("parallel")
    easy, thin = scene_of(block()), scene_of(block(size=(0.04, 0.015, 0.002)))
    assert {grasp.method for grasp in find_grasps(easy, hand).grasps} == {"graspability"}
    assert {"graspability", "planar"} <= {grasp.method for grasp in find_grasps(thin, hand).grasps}


def test_a_rods_intrusion_agrees_with_sampling_its_volume():
    rng, cell, radius, start = np.random.default_rng(0), 0.001, 0.006, 0.003
    measure = njit(lambda *arguments: intrusion(*arguments))
    for _ in range(40):
        ceiling = np.zeros((120, 120), np.float32)
        row, column = rng.integers(48, 72, 2)
        ceiling[row, column] = top = np.float32(rng.uniform(0.01, 0.04))
        ground = Ground(ceiling, ceiling, ceiling.astype("i4"), cell, 0.0, 0.0, float(top))
        up = np.append(rng.uniform(-0.6, 0.6, 2), 1)
        up, origin = up / np.linalg.norm(up), np.array([0.06, 0.06, 0.01])
        post = np.linspace((column * cell, row * cell, 0), (column * cell, row * cell, top), 4000)
        along = (post - origin) @ up
        aside = np.linalg.norm(post - origin - np.outer(along, up), axis=1)
        inside = post[(along > start) & (aside < radius), 2]
        found = measure(ground, tuple(origin), tuple(up), radius, start)
        assert max(found, 0) == pytest.approx(top - inside.min(initial=top), abs=2e-5)
