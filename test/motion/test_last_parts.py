"""Pushing a part free, and putting a double pick back."""

from dataclasses import replace

import numpy as np
import pytest
from motion_scenes import down, edited, grasp_at, pile_in

from bin_picking.geometry.poses import make_pose, transform_points
from bin_picking.grasping.pushes import Push, find_pushes
from bin_picking.io.cell_config import load_cell
from bin_picking.motion.executor import PickExecutor
from bin_picking.motion.rehearsal import Rehearsal
from bin_picking.perception.segmentation import segment
from bin_picking.sim.cell import SimulatedCell, fill_world
from bin_picking.sim.replay import Replay


def rehearse(cell, planner, **changes):
    cell, robot = edited(cell, **changes), Rehearsal(planner.model.home)
    arm = PickExecutor(cell, robot, robot, planner=planner)
    return arm, robot, pile_in(cell.bins["main"].nominal())


def tips(arm, move):
    return (arm.model.flange_pose(move.positions) @ arm.tooling.flange_T_grasp)[:, :3, 3]


@pytest.mark.parametrize(
    ("gap", "width", "put_back", "code"),
    [
        (0.020, 0.012, True, "wrong_grip"),
        (0.014, 0.012, True, "ok"),
        (0.004, 0.012, True, "ok"),
        (0.020, 0.0, True, "ok"),
        (0.020, 0.012, False, "ok"),
    ],
)
def test_only_too_wide_a_grip_is_put_back(cell, planner, gap, width, put_back, code):
    arm, robot, scene = rehearse(cell, planner, recipes__default__put_back=put_back)
    robot.width = gap
    assert arm.pick(scene, grasp_at(width=width)).code == code
    assert robot.holding == (code == "ok")
    if code == "wrong_grip":
        *_, lower, rise = (tips(arm, move) for move, _ in robot.moves)
        np.testing.assert_allclose(lower[-1], (0.42, 0, 0.03), atol=1e-4)
        assert rise[-1, 2] > 0.075


def test_a_push_is_slow_level_and_clear_of_the_bin(cell, planner):
    arm, robot, scene = rehearse(cell, planner)
    assert arm.push(scene, Push(down(0.42, 0.03, 0.008), np.array([0, 0.03, 0]))).code == "ok"
    ((move, opening),) = robot.moves
    path = tips(arm, move)
    low = path[:, 2] < 0.0081
    np.testing.assert_allclose(path[low][[0, -1], :2], [(0.42, 0.03), (0.42, 0.06)], atol=3e-4)
    assert (abs(np.diff(path[low, 1])) / np.diff(move.times[low])).max() < 0.0505
    assert not Replay(cell, arm.tooling.gripper).collisions(move, opening)


@pytest.mark.parametrize(
    ("shift", "code"),
    [
        ((0, 0.03, 0), "approach_blocked"),  # Into the wall.
        ((0.05, 0, 0), "bad_push"),
        ((0.01, 0, -0.01), "bad_push"),
        ((0, 0, 0), "bad_push"),
        ((np.nan, 0, 0), "bad_push"),
    ],
)
def test_a_harmful_push_is_refused(cell, planner, shift, code):
    arm, robot, scene = rehearse(cell, planner)
    assert arm.push(scene, Push(down(0.42, 0.05, 0.008), np.array(shift))).code == code
    assert not robot.moves


def test_a_push_draws_a_block_off_the_wall():
    config = load_cell("scara")
    world = fill_world(config, "block", 1, seed=0, tuning=True)
    bin, cell = world.bins["main"], SimulatedCell(world)
    corners = world.parts[0].surface.reshape(-1, 3)
    spot = (0.0, bin.size[1] / 2 - corners[:, 1].max() - 2e-4, -corners[:, 2].min())
    world.put_back(0, bin.base_T_bin @ make_pose(spot))
    cell.wait(0.1)
    scene, before = segment(cell.camera.capture(), bin), world.part_pose(0).copy()
    pushes = find_pushes(scene, world.gripper)
    assert all(push.shift[1] < 1e-3 for push in pushes)  # None drives it into the wall.
    assert PickExecutor(config, cell.arm, cell.hand).push(scene, pushes[0]).code == "ok"
    flush = corners[corners[:, 1] > corners[:, 1].max() - 1e-4]
    moved = transform_points(before, flush) - transform_points(world.part_pose(0), flush)
    assert moved[:, 1].max() > world.gripper.finger_thickness  # At one end a finger now fits.
    assert (cell.referee.collisions, cell.referee.attempts) == ([], [])

    surface = np.full_like(scene.height_map.surface, 0.02)
    brimful = replace(scene.height_map, surface=surface, ceiling=surface)
    assert find_pushes(replace(scene, height_map=brimful), world.gripper) == []
