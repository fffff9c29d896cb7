"""What a deep box asks of grasps, pushes and lifts, and what is said of the parts that stay."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from box_scenes import TABLE, block, looking_down, only_scene, points_inside, scan_of

from bin_picking.checks.reach import EXTENDED, NEVER, reach_of
from bin_picking.cli.main import main
from bin_picking.geometry.bin import Bin
from bin_picking.geometry.poses import make_pose, pose_from_rpy, transform_points
from bin_picking.grasping.grasped_region import regions_of
from bin_picking.grasping.grippers import load_gripper
from bin_picking.grasping.methods import find_grasps
from bin_picking.grasping.pushing.pushes import find_pushes
from bin_picking.motion.arm.model import ArmModel
from bin_picking.motion.planning.world import off_the_walls
from bin_picking.settings.arm import HandConfig
from bin_picking.settings.cell import load_cell
from bin_picking.tasks.left_over import left_over

BOX, HAND = Bin(make_pose(), (0.4, 0.3, 0.25), 0.01), load_gripper("parallel-heavy")
BAR = (0.1, 0.04, 0.04)


def seen(*parts, further_look=False):
    scan = scan_of([TABLE, *BOX.solids(), *parts], looking_down(distance=1.0))
    return only_scene(replace(scan, further_look=further_look), BOX)


def test_a_wide_part_is_gripped_below_its_middle():
    best = find_grasps(seen(block(size=BAR)), HAND).grasps[0]
    assert best.base_T_grasp[2, 3] < BAR[2] / 2 - 0.003


def test_a_further_look_offers_grasps_on_every_part():
    parts = [
        block(x, y, (0.06, 0.03, 0.02 + 0.1 * (x + 0.11)))
        for x in (-0.11, 0, 0.11)
        for y in (-0.06, 0.06)
    ]
    scene = seen(*parts, further_look=True)
    assert len(set(regions_of(scene, find_grasps(scene, HAND, top=60).grasps))) == len(parts)


def test_pushes_by_a_wall_lean_so_that_the_palm_stays_out_of_it():
    pushes = find_pushes(seen(block(0.05, 0.128, BAR)), HAND, may_drag=True)
    assert any(push.base_T_start[2, 2] > -0.99 for push in pushes)
    corners = np.mgrid[-0.5:0.5:2j, -0.5:0.5:2j, -0.5:0.5:2j].reshape(3, -1).T
    for push in pushes:
        for pose in push.base_T_start, make_pose(push.shift) @ push.base_T_start:
            for solid in HAND.solids(push.opening):
                points = transform_points(pose @ solid.pose, corners * solid.size)
                assert not any(points_inside(wall, np.eye(4), points) for wall in BOX.solids())


def test_a_speck_beside_a_part_is_not_pushed():
    speck = block(-0.1, 0.0, (0.008, 0.008, 0.03))
    assert find_pushes(seen(speck), HAND)
    pushes = find_pushes(seen(block(0.1, 0.1, BAR), speck), HAND)
    assert pushes and all(push.base_T_start[0, 3] > 0 for push in pushes)


def test_a_lift_veers_from_the_walls_that_are_near():
    def veer(x, y, lift=(0, 0, 0.3), slope=0.1):
        bottom = pose_from_rpy((x, y, 0.02), (np.pi, 0, 0))
        return off_the_walls(bottom, np.array(lift, float), BOX, 0.1, slope)[:2]

    assert np.sign([veer(0, 0), veer(0.17, 0), veer(-0.17, 0.12)]).tolist() == [
        [0, 0],
        [-1, 0],
        [1, -1],
    ]
    assert (
        veer(0.17, 0, lift=(0.1, 0, 0.3))[0] < 0 and veer(0.17, 0, lift=(-0.1, 0, 0.3))[0] == -0.1
    )
    assert veer(0.17, 0, lift=(0.1, 0.1, 0.3), slope=0) == pytest.approx((0, 0.1))


def test_each_part_that_is_left_is_named_with_what_keeps_the_hand_from_it():
    scene = seen(
        block(0.148, 0.128, BAR), block(-0.1, 0, (0.1, 0.1, 0.03)), block(0.05, -0.03, BAR)
    )
    grasps = [one for one in find_grasps(scene, HAND).grasps if one.base_T_grasp[1, 3] < 0][:1]
    words = left_over(scene, HAND, grasps, ["approach_blocked"])
    assert (
        "Parts in sight: 3" in words and "A corner" in words and "wider than the fingers" in words
    )
    assert "(50, -30): The straight way" in words or "(49, -30): The straight way" in words


def test_doctor_says_that_a_short_hand_needs_an_extension(monkeypatch, tmp_path):
    monkeypatch.setattr("bin_picking.checks.reach._SPOTS", 24)
    cell = load_cell("deep-box")
    short = reach_of(cell.model_copy(update={"hand": HandConfig()}), "", ArmModel(cell.arm))
    assert (short.kinds == EXTENDED).any() and "extension of" in short.finding().fix
    assert np.mean(short.kinds == NEVER) < 0.5
    assert main(["doctor", "--offline", "--cell", "scara", "--reach", f"{tmp_path}/r.png"]) == 0
    assert cv2.imread(f"{tmp_path}/r.png").shape[1] == pytest.approx(740, abs=20)
