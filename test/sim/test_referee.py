"""The score, the servos and the kinematic replay."""

import numpy as np
import pytest
from scripted import CENTRE, cell_with, deliver, lift, lying, move, scara_joints, smooth_move

from bin_picking.geometry.poses import invert
from bin_picking.lab.motion.collision_replay import Replay
from bin_picking.settings.cell import load_cell
from bin_picking.sim.cell import SimulatedCell, fill_world
from bin_picking.sim.parts.library import FAMILIES

BLOCK = FAMILIES["block"](0.03, np.random.default_rng(0))
_, WIDTH, HEIGHT = BLOCK.extents


def test_two_parts_between_the_fingers_are_a_multiple_pick():
    poses = [lying(HEIGHT / 2, y=side * (WIDTH + 0.001) / 2) for side in (-1, 1)]
    cell = cell_with("parallel", [BLOCK] * 2, poses)
    lift(cell, (0, 0, 0.001), 0.05)
    assert cell.referee.score()["attempts"] == 0  # Not judged while the part is on its way.
    assert deliver(cell, 0.05) == "multiple_pick"
    score = cell.referee.score()
    assert (score["successes"], score["multiple_picks"], score["remaining"]) == (0, 1, 0)


@pytest.mark.parametrize("spot, lost", [((0, 0, 0.14), 0), ((0, 0.18, 0.14), 1)])
def test_a_part_let_go_on_the_way_is_a_drop(spot, lost):
    cell = cell_with("parallel", [BLOCK], [lying(HEIGHT / 2)])
    lift(cell, (0, 0, 0.001), 0.04)
    move(cell, spot)
    cell.hand.release(0.04)
    assert deliver(cell, 0.04) == "drop"
    assert (cell.referee.lost, cell.referee.score()["remaining"]) == (lost, 1)


@pytest.mark.parametrize(
    "point, expected",
    [
        ((0, 0, 0.002), []),
        ((0, 0, -0.002), ["finger with bin main"]),
        ((0.1, 0, 0.06), ["finger with bin main"]),
        ((0, -0.2, -0.008), ["finger with fixture table"]),
    ],
)
def test_physics_and_replay_agree_on_collisions(point, expected):
    cell = cell_with("parallel")
    move(cell, (*point[:2], 0.14), 0.8)
    descent = smooth_move(cell, scara_joints(cell, point), 0.6)
    cell.arm.follow(descent)
    assert cell.referee.collisions == expected
    assert Replay(cell.world.config, cell.world.gripper).collisions(descent, 0.05) == expected


def test_the_palm_may_not_touch_even_a_part():
    cell = cell_with("parallel", [BLOCK], [lying(HEIGHT / 2)], finger_length=0.005, palm_height=0.1)
    move(cell, (0, 0, 0.14), 0.8)
    move(cell, (0, 0, 0.002))
    assert cell.referee.collisions == ["palm with a part"]


@pytest.mark.parametrize("name", ["scara", "six-axis", "scara-wrist", "six-axis-wrist"])
def test_the_hand_follows_the_urdfs_kinematics_through_a_fast_move(name):
    cell = SimulatedCell(fill_world(load_cell(name), "block", 0, 0, tuning=True))
    world, arm = cell.world, cell.world.arm_model
    turn = np.array([0.5, -0.1, -0.05, 1.5, 0.2, 1.0])[: len(arm.home)]
    swing = smooth_move(cell, arm.home + turn, 0.5)
    errors = []

    def compare():  # MuJoCo's poses are those from before the step.
        joints = swing.spline()(min(world.time - world.model.opt.timestep, swing.duration))
        planned = arm.flange_pose(joints) @ world.gripper.flange_T_grasp
        errors.append(np.linalg.norm((invert(planned) @ world.base_T_grasp)[:3, 3]))

    cell.watchers.append(compare)
    cell.arm.follow(swing)
    cell.wait(0.1)
    assert max(errors) < 0.003 and errors[-1] < 0.00005
    assert cell.referee.collisions == []


@pytest.mark.parametrize("name", ["scara", "six-axis", "scara-wrist", "six-axis-wrist"])
def test_at_home_the_camera_sees_the_whole_bin_and_no_arm(name):
    cell = SimulatedCell(fill_world(load_cell(name), "block", 0, 0, tuning=True))
    points = cell.camera.capture().points() - CENTRE
    assert points[:, 2].max() < 0.073
    assert np.std(points[(abs(points[:, :2]) < 0.04).all(axis=1), 2]) < 0.0004
    rim = points[points[:, 2] > 0.068]
    assert np.allclose([rim[:, :2].max(0), -rim[:, :2].min(0)], (0.105, 0.075), atol=0.001)


def test_several_bins_are_filled_where_they_truly_stand():
    config = load_cell("scara")
    main, recipe = config.bins["main"], config.recipe()
    other = main.model_copy(
        update={"pose": main.pose.model_copy(update={"xyz": (0.4, -0.2, 0.005)})}
    )
    config = config.model_copy(
        update={
            "bins": {"main": main, "other": other},
            "recipes": {"a": recipe, "b": recipe.model_copy(update={"bin": "other"})},
        }
    )
    world = fill_world(config, "bolt", 3, 0, tuning=True, bin_offset=(0.03, 0, 0.17))
    assert np.allclose(world.bins["other"].base_T_bin[:2, 3], (0.43, -0.2))
    assert world.bins["main"].base_T_bin[1, 0] == pytest.approx(np.sin(0.17))
    for index, name in enumerate(["main"] * 3 + ["other"] * 3):
        inside = (invert(world.bins[name].base_T_bin) @ world.part_pose(index))[:3, 3]
        assert (abs(inside) < (0.1, 0.07, 0.07)).all()
