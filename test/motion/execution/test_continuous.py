"""Blended transfers on a perfect arm, checked by finite differences, MuJoCo and a camera."""

from dataclasses import replace

import numpy as np
import pytest
from motion_scenes import down, edited, grasp_at, pile_in

from bin_picking.geometry.poses import invert, transform_points
from bin_picking.grasping.pushing.pushes import Push
from bin_picking.lab.motion.collision_replay import Replay
from bin_picking.motion.execution.continuous import ContinuousExecutor
from bin_picking.motion.execution.rehearsal import Rehearsal
from bin_picking.settings.cell import load_cell
from bin_picking.sim.cell import SimulatedCell, fill_world
from bin_picking.sim.sensors.depth import DepthSensor


def rehearse(cell, planner, **changes):
    cell, robot = edited(cell, **changes), Rehearsal(planner.model.home)
    arm, plans = ContinuousExecutor(cell, robot, robot, planner=planner), []
    arm.on_plan = plans.append
    return cell, arm, robot, plans


@pytest.mark.parametrize(
    ("gripper", "brisk"), [("parallel", False), ("parallel", True), ("vacuum", True)]
)
def test_blended_moves_are_quicker_and_keep_every_limit(cell, planner, gripper, brisk):
    changes = {"recipes__default__gripper": gripper, "arm__brisk_lift": brisk}
    cell, arm, robot, plans = rehearse(cell, planner, **changes)
    scene, model = pile_in(cell.bins["main"].nominal()), planner.model
    replay = Replay(cell, arm.tooling.gripper)
    for x, y, yaw in np.random.default_rng(0).uniform((0.36, -0.04, -3), (0.48, 0.04, 3), (3, 3)):
        robot.moves.clear()
        grasp = replace(grasp_at(x, y, yaw=yaw), probability=0.99)
        assert arm.transfer(scene, grasp, lambda: None).code == "ok"
        (approach, _), (carry, _) = robot.moves[:2]
        halting = plans[-1].retreat.duration + plans[-1].delivery.carry.duration
        assert carry.duration < halting - 0.1
        for move, opening in robot.moves:
            assert not replay.collisions(move, opening)
            times = np.arange(0, move.duration, 0.001)
            joints = move.spline()(times)
            assert (abs(np.diff(joints, axis=0)) / 1e-3 <= model.max_velocity * 1.001).all()
            assert (abs(np.diff(joints, 2, axis=0)) / 1e-6 <= model.max_acceleration * 1.001).all()
        for move in (approach, carry):
            tips = (model.flange_pose(move.positions) @ arm.tooling.flange_T_grasp)[:, :3, 3]
            assert abs(tips[tips[:, 2] < 0.09, :2] - (x, y)).max() < 3e-4  # Straight in the bin.
            speeds = np.linalg.norm(np.diff(tips, axis=0), axis=1) / np.diff(move.times)
            is_gentle = speeds[tips[1:, 2] < tips[:, 2].min() + 0.01].max() < 0.085
            assert is_gentle != (move is carry and brisk and gripper == "parallel")
        path = model.flange_pose(carry.spline()(np.arange(0, carry.duration, 0.02)))[:, :3, 3]
        assert np.linalg.norm(np.diff(path, 2, axis=0), axis=1).max() / 0.02**2 < 5.05


def test_a_blended_push_is_straight_in_the_bin_and_ends_at_home(cell, planner):
    cell, arm, robot, _ = rehearse(cell, planner)
    push = Push(down(0.42, 0.03, 0.008), np.array([0, 0.03, 0]))
    assert arm.push(pile_in(cell.bins["main"].nominal()), push).code == "ok"
    ((move, opening),) = robot.moves
    tips = (planner.model.flange_pose(move.positions) @ arm.tooling.flange_T_grasp)[:, :3, 3]
    upright = tips[(tips[:, 2] > 0.009) & (tips[:, 2] < 0.075)]
    assert abs(abs(upright[:, :2] - (0.42, 0.045)) - (0, 0.015)).max() < 3e-4
    np.testing.assert_allclose(move.positions[-1], planner.model.home, atol=1e-6)
    assert not Replay(cell, arm.tooling.gripper).collisions(move, opening)


def test_a_blend_is_not_taken_through_an_obstacle(cell, planner):
    """The bend rises above the planned move. Here a ceiling forbids that."""
    cell, arm, robot, plans = rehearse(cell, planner)
    scene, grasp = pile_in(cell.bins["main"].nominal()), grasp_at()
    arm.reachable(scene, [grasp])
    free, model, asked = plans[-1].transfer.carry, planner.model, planner.collides
    highest = model.flange_pose(plans[-1].retreat.positions[-1])[2, 3] + 0.025
    assert model.flange_pose(free.positions)[:, 2, 3].max() > highest

    def collides(states, tool):
        return asked(states, tool) or model.flange_pose(states)[:, 2, 3].max() > highest

    robot.joints = free.positions[-1]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(planner, "collides", collides)
        assert arm.transfer(scene, grasp, lambda: None).code == "ok"
    for move, _ in robot.moves:
        assert model.flange_pose(move.positions)[:, 2, 3].max() <= highest + 1e-3


def test_the_next_pick_is_planned_from_where_the_arm_will_be(cell, planner):
    cell, arm, robot, plans = rehearse(cell, planner)
    bin, second = cell.bins["main"].nominal(), grasp_at(0.45)
    later = pile_in(bin, 0.01)
    assert (
        arm.transfer(pile_in(bin), grasp_at(), lambda: arm.reachable(later, [second])).code == "ok"
    )
    assert arm.transfer(later, second, lambda: None).code == "ok"
    assert len(plans) == 2


def test_there_is_no_scan_while_the_arm_stays_in_view_or_the_grip_is_in_doubt(cell, planner):
    calls, scene = [], pile_in(cell.bins["main"].nominal())
    beside = {"xyz": (0.42, 0.14, 0.16), "rpy": (np.pi, 0, 0)}
    _, arm, robot, _ = rehearse(cell, planner, recipes__default__place=beside)
    assert arm.transfer(scene, grasp_at(), lambda: calls.append(1)).code == "ok"
    _, arm, robot, _ = rehearse(cell, planner)
    robot.width = 0.025
    assert arm.transfer(scene, grasp_at(width=0.01), lambda: calls.append(1)).code == "wrong_grip"
    assert not calls


@pytest.mark.parametrize("name", ["scara", "six-axis"])
def test_the_camera_sees_the_whole_bin_once_the_arm_is_said_to_be_clear(name):
    config = load_cell(name)
    world = fill_world(config, "block", 0, seed=0, tuning=True)
    cell, bin, scans = SimulatedCell(world, DepthSensor(noise=0.0)), world.bins["main"], []
    cell.hand.is_holding = lambda: world.hand.gripping
    arm = ContinuousExecutor(config, cell.arm, cell.hand)

    def on_clear():
        scans.append(cell.camera.capture())
        assert abs(world.arm.velocities).max() > 0.5

    assert arm.transfer(pile_in(bin), grasp_at(), on_clear).code == "ok"
    (scan,) = scans
    rim = transform_points(bin.base_T_bin, np.multiply(bin.size, [(-0.5, -0.5, 1), (0.5, 0.5, 1)]))
    pixels = scan.camera.project(transform_points(invert(scan.base_T_camera), rim)).astype(int)
    (u0, v0), (u1, v1) = pixels.min(axis=0) - 5, pixels.max(axis=0) + 5
    assert np.nanmin(scan.depth[v0:v1, u0:u1]) > scan.base_T_camera[2, 3] - rim[0, 2] - 0.01
    assert not cell.referee.collisions
