"""Drivers that say all is well while it is not, and a robot that says that it is not."""

import itertools
import math

import numpy as np
import pytest
from control_msgs.action import FollowJointTrajectory, GripperCommand
from fake_controllers import CONFIG, MODEL, MOVE, fails, hang
from geometry_msgs.msg import WrenchStamped
from sensor_msgs.msg import JointState
from std_msgs.msg import Bool
from ur_dashboard_msgs.msg import RobotMode, SafetyMode

from bin_picking.errors import CellError
from bin_picking.motion.timing.segments import time_corners
from bin_picking.ros.drivers import arm as arm_driver
from bin_picking.ros.runtime import qos
from bin_picking.ros.runtime.calls import wait_until


def is_cancelled(bench):
    return wait_until(lambda: bench.goals and not bench.goals[0].is_active, 30)


def test_an_arm_that_stands_still_in_mid_move_has_its_goal_cancelled(bench, monkeypatch):
    """As in a protective stop, with the slider at zero, or when a dead link repeats old values."""
    monkeypatch.setattr(arm_driver, "STALL_TIME", 0.2)
    bench.serve_arm(hang)
    with fails("arm_stalled", "speed slider"):
        bench.arm.follow(MOVE)
    assert is_cancelled(bench)


@pytest.mark.parametrize(
    ("topic", "message", "code"),
    [
        ("safety_mode", SafetyMode(mode=3), "protective_stop"),
        ("safety_mode", SafetyMode(mode=7), "emergency_stop"),
        ("robot_mode", RobotMode(mode=3), "robot_not_ready"),
        ("robot_program_running", Bool(data=False), "robot_not_ready"),
    ],
)
def test_a_ur_that_stops_has_its_goal_cancelled_and_gets_no_other(
    bench, monkeypatch, topic, message, code
):
    monkeypatch.setattr(arm_driver, "STALL_TIME", 60.0)
    said = bench.node.create_publisher(
        type(message), f"io_and_status_controller/{topic}", qos.LATCHED
    )
    bench.serve_arm(lambda goal: (said.publish(message), hang(goal))[1])
    for _ in range(2):
        with fails(code, "start the cell"):
            bench.arm.follow(MOVE)
    assert is_cancelled(bench) and len(bench.goals) == 1


def test_a_stop_brakes_along_the_path(bench):
    move = time_corners(MODEL, np.array([MODEL.home, MODEL.home + (2, -1, 0, 1)]))
    midway = move.positions[len(move.times) // 2]

    def behave(goal):
        if len(bench.goals) > 1:
            return goal.succeed()
        bench.joints, ticks = midway, itertools.count()
        bench.on_tick = lambda: next(ticks) == 30 and bench.stop.set()
        return hang(goal)

    bench.serve_arm(behave)
    with fails("stopped"):
        bench.arm.follow(move)
    points = bench.goals[1].request.trajectory.points
    shares = (np.array([one.positions for one in points]) - MODEL.home)[:, [0, 1, 3]] / (2, -1, 1)
    assert np.ptp(shares, axis=1).max() < 1e-6 and (np.diff(shares[:, 0]) >= 0).all()
    assert 0.5 < shares[0, 0] < shares[-1, 0] <= 1 and not any(points[-1].velocities)


def test_a_goal_has_path_tolerances_and_with_no_wrench_a_violation_is_a_contact(bench):
    def lag(goal):
        goal.abort()
        return FollowJointTrajectory.Result(error_code=-4)

    bench.serve_arm(lag)
    with fails("contact"):
        bench.arm.follow(MOVE)
    tolerances = bench.goals[0].request.path_tolerance
    assert [one.name for one in tolerances] == list(MODEL.joint_names)
    assert all(0.01 < one.position < 0.1 for one in tolerances)


def test_a_wrench_that_was_heard_must_go_on(bench):
    sensor, wrench = (
        bench.node.create_publisher(WrenchStamped, CONFIG.wrench_topic, 10),
        WrenchStamped(),
    )
    wrench.wrench.force.z = math.nan
    bench.on_tick = lambda: sensor.publish(wrench)
    assert not wait_until(lambda: bench.arm.force() is not None, 0.3)
    wrench.wrench.force.z = 4.0
    assert wait_until(lambda: bench.arm.force() is not None, 30)
    assert bench.arm.force().tolist() == [0, 0, 4]
    bench.on_tick = lambda: None
    with fails("no_wrench"):
        wait_until(lambda: bench.arm.force() is None, 30)


def test_a_twin_that_publishes_zeros_is_named(bench):
    twin, ticks = bench.node.create_publisher(JointState, "joint_states", 10), itertools.count()
    zeros = JointState(name=MODEL.joint_names, position=[0.0] * 4)
    bench.on_tick = lambda: next(ticks) % 5 or twin.publish(zeros)
    assert wait_until(twin.get_subscription_count, 30)
    with fails("joint_states_conflict", "joint_states"):
        bench.arm.positions()
    bench.on_tick = lambda: None
    wait_until(lambda: bench.arm.joints.news() and False, 0.2)
    np.testing.assert_array_equal(bench.arm.positions(), MODEL.home)


def robotiq(bench, part):
    """It calls every move a stall at once, starts late, and reports a position every 70 ms."""

    def behave(goal):
        target, ticks = max(goal.request.command.position, part), itertools.count(-14)

        def tick():
            if (count := next(ticks)) >= 0 and count % 7 == 0:
                bench.finger += float(np.clip(target - bench.finger, -0.002, 0.002))

        bench.on_tick = tick
        goal.abort()
        return GripperCommand.Result(stalled=True)

    return behave


@pytest.mark.parametrize("part", [0.0, 0.008])
def test_a_grip_is_over_only_when_the_fingers_have_stopped(bench, part):
    bench.serve_fingers(robotiq(bench, part))
    hand = bench.hand()
    hand.release(0.04)
    hand.grip()
    assert bench.finger == pytest.approx(part) and hand.is_holding() == bool(part)


def test_fingers_that_chatter_on_a_part_have_gripped_it(bench):
    def behave(goal):
        gaps = itertools.cycle((0.02, 0.0203))
        bench.on_tick = lambda: setattr(bench, "finger", next(gaps))
        goal.abort()
        return GripperCommand.Result(stalled=True)

    bench.serve_fingers(behave)
    hand = bench.hand()
    hand.grip()
    assert hand.is_holding()


def test_a_check_cuts_a_grip_short_and_the_fingers_open_again(bench):
    def check():
        if hand.finger_gap() < 0.03:
            raise CellError("contact", "Jammed.")

    bench.serve_fingers(robotiq(bench, 0.0))
    hand = bench.hand()
    hand.release(0.04)
    with fails("contact"):
        hand.grip(check)
    hand.release(0.04)
    assert hand.finger_gap() == pytest.approx(0.04) and not hand.is_holding()


def test_fingers_whose_link_is_down_do_not_seem_to_hold_a_part(bench):
    bench.serve_fingers(lambda goal: (goal.abort(), GripperCommand.Result(stalled=True))[1])
    hand = bench.hand()
    hand.release(0.05)
    with pytest.raises(CellError, match="did not move"):
        hand.grip()
    assert not hand.is_holding()
