"""The moves that push a part free, put a double pick back, and spare a doubtful hold."""

from dataclasses import replace

import numpy as np
import pytest
from motion_scenes import down, edited, grasp_at, pile_in

from bin_picking.errors import CellError
from bin_picking.grasping.grippers import load_gripper
from bin_picking.grasping.pushing.pushes import Push
from bin_picking.lab.motion.collision_replay import Replay
from bin_picking.motion.execution.executor import PickExecutor
from bin_picking.motion.execution.rehearsal import Rehearsal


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
        speeds = -np.diff(lower[:, 2]) / np.diff(robot.moves[-2][0].times).clip(1e-9)
        assert speeds[lower[:-1, 2] < 0.06].max() < 0.085  # The part may hang lower than it did.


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


@pytest.mark.parametrize(
    ("gripper", "opening", "spread", "code"),
    [
        ("parallel", 0.05, 0.0, "approach_blocked"),  # The far finger would be in the wall.
        ("parallel", 0.001, 0.05, "approach_blocked"),
        ("parallel", 0.06, 0.0, "bad_push"),
        ("parallel", 0.02, 0.01, "bad_push"),
        ("parallel", 0.001, np.nan, "bad_push"),
        ("vacuum", 0.0, 0.01, "bad_push"),
    ],
)
def test_the_fingers_of_a_push_are_checked_too(cell, planner, gripper, opening, spread, code):
    arm, robot, scene = rehearse(cell, planner, recipes__default__gripper=gripper)
    push = Push(down(0.42, 0.045, 0.008), np.array([0.02, 0, 0]), opening, spread)
    assert arm.push(scene, push).code == code
    assert not robot.moves


@pytest.mark.parametrize("fault", ["gripper_blocked", "gripper_timeout"])
def test_a_drag_presses_only_at_the_bottom_and_expects_a_stall(cell, planner, fault):
    arm, robot, scene = rehearse(cell, planner)

    def release(opening, effort=1.0):
        robot.opening = min(opening, 0.01)
        if opening > 0.01:
            raise CellError(fault, "The fingers stopped.")

    robot.release = release
    drag = Push(down(0.42, 0.03, 0.008), np.array([0.02, 0, 0]), 0.001, 0.016)
    if fault == "gripper_blocked":
        assert arm.push(scene, drag).code == "ok"
        assert [opening for _, opening in robot.moves] == [0.001, 0.01, 0.001]
    else:
        with pytest.raises(CellError, match="stopped"):
            arm.push(scene, drag)
        assert len(robot.moves) == 1


def test_fingers_that_were_stopped_in_mid_drag_let_go_before_they_rise(cell, planner):
    arm, robot, scene = rehearse(cell, planner)

    def release(opening, effort=1.0):
        robot.opening = opening
        if opening > 0.01:
            arm.stop.set()

    robot.release = release
    with pytest.raises(CellError) as stop:
        arm.push(scene, Push(down(0.42, 0.03, 0.008), np.array([0.02, 0, 0]), 0.001, 0.016))
    assert (stop.value.code, robot.opening) == ("stopped", 0.016)
    arm.stop.clear()
    arm.go_home()
    assert [opening for _, opening in robot.moves] == [0.001, 0.001]


@pytest.mark.parametrize(
    ("gripper", "probability", "is_gentle"),
    [("vacuum", 0.7, True), ("vacuum", 0.99, False), ("parallel", 0.7, False)],
)
def test_a_cup_in_doubt_is_carried_gently(cell, planner, gripper, probability, is_gentle):
    arm, robot, scene = rehearse(cell, planner, recipes__default__gripper=gripper)
    assert arm.pick(scene, replace(grasp_at(), probability=probability)).code == "ok"
    lift, _ = robot.moves[1]
    peak = abs(np.diff(tips(arm, lift)[:, 2], 2)).max() / lift.times[1] ** 2
    assert (peak < 1.3) == is_gentle
    assert arm.place(down(0.25, 0.3, 0.15)).code == "ok"  # This carry is planned anew.
    carry, _ = robot.moves[2]
    speeds = np.gradient(tips(arm, carry), carry.times, axis=0)
    peak = np.linalg.norm(np.gradient(speeds, carry.times, axis=0), axis=1).max()
    assert (peak < 1.3) == is_gentle


def test_a_strong_hand_presses_no_harder_than_the_force_limit(cell, planner, tmp_path):
    strong = tmp_path / "strong.yaml"
    strong.write_text(
        load_gripper("parallel")
        .model_copy(update={"force": 200})
        .model_dump_json(exclude_none=True)
    )
    arm, robot, scene = rehearse(cell, planner, recipes__default__gripper=str(strong))
    efforts = {}
    robot.release = lambda opening, effort: efforts.update({opening: effort})
    assert (
        arm.push(scene, Push(down(0.42, 0.03, 0.008), np.array([0.02, 0, 0]), 0.001, 0.016)).code
        == "ok"
    )
    assert efforts == {0.001: 1.0, 0.016: pytest.approx(40 / 2 / 200)}
