"""The drivers against real action servers that misbehave in the ways that controllers do."""

import numpy as np
import pytest
from control_msgs.action import FollowJointTrajectory, GripperCommand
from fake_controllers import MODEL, MOVE, fails, hang
from rclpy.action import GoalResponse
from rclpy.action.server import GoalEvent
from std_msgs.msg import Bool
from std_srvs.srv import SetBool

from bin_picking.errors import InputError
from bin_picking.ros.drivers import arm as arm_driver
from bin_picking.ros.runtime.calls import wait_until
from bin_picking.ros.simulated.arm_controller import fault_in


@pytest.mark.parametrize("speed", [1.0, 0.03])
def test_a_goal_keeps_the_controllers_rules(speed):
    move = MOVE.then(MOVE.backwards()).at_speed(speed)
    message = arm_driver.trajectory_to_msg(move)
    assert fault_in(message, MODEL.joint_names, now=1e9) is None


def test_joints_are_read_by_name_and_never_from_a_dead_driver(bench):
    np.testing.assert_array_equal(bench.arm.positions(), MODEL.home)
    bench.timer.cancel()
    with fails("no_joint_states", "elbow_joint"):
        for _ in range(30):  # Messages may still be on their way.
            bench.arm.joints.fresh(["elbow_joint"], timeout=0.2)


def test_a_move_is_over_only_when_the_arm_has_arrived(bench, monkeypatch):
    def succeed_early(goal):
        bench.on_tick = lambda: setattr(bench, "joints", (bench.joints + MOVE.positions[-1]) / 2)
        goal.succeed()

    monkeypatch.setattr(arm_driver, "SETTLING", 30.0)
    bench.serve_arm(succeed_early)
    bench.arm.follow(MOVE)
    np.testing.assert_allclose(bench.joints, MOVE.positions[-1], atol=1e-3)


def test_a_goal_that_someone_else_cancels_is_no_success(bench):
    def cancelled(goal):
        goal._update_state(GoalEvent.CANCEL_GOAL)
        goal.canceled()

    bench.serve_arm(cancelled)
    with fails("controller_cancelled"):
        bench.arm.follow(MOVE)


def test_an_aborted_goal_gives_the_controllers_reason(bench):
    def abort(goal):
        goal.abort()
        return FollowJointTrajectory.Result(error_code=-5, error_string="goal tolerance")

    bench.serve_arm(abort)
    with fails("controller_aborted", "goal tolerance"):
        bench.arm.follow(MOVE)


def test_a_rejected_goal_is_named(bench):
    bench.serve_arm(hang, answer=GoalResponse.REJECT)
    with fails("controller_rejected"):
        bench.arm.follow(MOVE)


def test_a_controller_that_waits_for_ever_is_cancelled(bench, monkeypatch):
    monkeypatch.setattr(arm_driver, "GOAL_ALLOWANCE", 0.1)
    bench.serve_arm(hang)
    with fails("controller_timeout"):
        bench.arm.follow(MOVE)
    assert wait_until(lambda: bench.goals and not bench.goals[0].is_active, 30)


def test_a_stop_cancels_the_goal(bench):
    bench.serve_arm(lambda goal: (bench.stop.set(), hang(goal))[1])
    with fails("stopped"):
        bench.arm.follow(MOVE)
    assert wait_until(lambda: not bench.goals[0].is_active, 30)


def test_an_arm_that_something_else_keeps_moving_is_not_taken_over(bench, monkeypatch):
    bench.serve_arm(hang)
    bench.arm.action.wait_ready(60)
    bench.on_tick = lambda: setattr(bench, "joints", bench.joints + (0.002, 0, 0, 0))
    with monkeypatch.context() as patch, fails("arm_moving"):
        patch.setattr(arm_driver, "HALTING", 1.0)
        bench.arm.take_over()
    bench.on_tick = lambda: None
    bench.arm.take_over()


def jaws(bench, part):
    """A controller with its defaults, and a part at this position of the joint."""

    def behave(goal):
        target = goal.request.command.position
        bench.finger = max(target, part)
        (goal.abort if target < part else goal.succeed)()
        return GripperCommand.Result(stalled=target < part, reached_goal=target >= part)

    return behave


@pytest.mark.parametrize(("part", "holding"), [(0.005, True), (0.0, False)])
def test_a_grip_is_judged_by_position_and_not_by_status(bench, part, holding):
    bench.serve_fingers(jaws(bench, part))
    hand = bench.hand()
    hand.release(0.04)
    assert bench.goals[0].request.command.position == pytest.approx(0.02)
    assert not hand.is_holding()
    hand.grip()
    assert hand.is_holding() == bench.hand().may_be_holding() == holding
    bench.finger = 0.0
    assert wait_until(lambda: not hand.is_holding(), 30)


def test_fingers_that_report_success_early_are_waited_for(bench):
    def succeed_early(goal):
        bench.on_tick = lambda: setattr(bench, "finger", max(bench.finger - 0.001, 0.0))
        goal.succeed()

    bench.serve_fingers(succeed_early)
    hand = bench.hand()
    hand.grip()
    assert not hand.is_holding()


def test_fingers_that_do_not_reach_the_opening_are_a_fault(bench):
    bench.serve_fingers(jaws(bench, part=0.02))
    with fails("gripper_blocked", "40.0 mm on their way to 20.0"):
        bench.hand().release(0.02)


def test_an_abort_without_a_stall_is_a_fault(bench):
    bench.serve_fingers(lambda goal: goal.abort())
    with fails("gripper_aborted"):
        bench.hand().grip()


def test_a_stroke_shorter_than_the_grippers_is_refused(bench):
    with pytest.raises(InputError, match="stroke covers"):
        bench.hand(fingers={"stroke": [(0, 0), (0.03, 0.8)]})


def test_a_valve_that_refuses_or_a_silent_sensor_is_a_fault(bench):
    def switch(request, response):
        response.success = request.data
        return response

    bench.node.create_service(SetBool, "vacuum/switch", switch)
    with fails("vacuum_rejected"):
        bench.hand("vacuum").release(0)
    with fails("no_vacuum_signal", "part-present"):
        bench.hand("vacuum", vacuum={"timeout": 1.0}).grip()
    blind = bench.hand("vacuum", vacuum={"sensor": False, "grip_time": 0})
    blind.grip()
    assert blind.is_holding()

    present = bench.node.create_publisher(Bool, "vacuum/part_present", 10)
    bench.on_tick = lambda: present.publish(Bool(data=False))
    hand = bench.hand("vacuum", vacuum={"grip_time": 0})
    hand.grip()
    assert not hand.is_holding()


def test_a_ur_write_counts_only_once_io_states_shows_it(bench):
    messages, services = (pytest.importorskip(f"ur_msgs.{part}") for part in ("msg", "srv"))
    requests = []

    def set_io(request, response):
        requests.append((request.fun, request.pin, request.state))
        response.success = True
        return response

    bench.node.create_service(services.SetIO, "io_and_status_controller/set_io", set_io)
    states = bench.node.create_publisher(messages.IOStates, "io_and_status_controller/io_states", 9)
    pins = [messages.Digital(pin=pin, state=pin == 16) for pin in range(18)]
    bench.on_tick = lambda: states.publish(messages.IOStates(digital_out_states=pins))
    with fails("vacuum_unconfirmed", "output 17"):
        bench.hand("vacuum", vacuum={"interface": "ur_io", "output_pin": 17, "timeout": 1.5}).grip()
    assert requests == [(1, 17, 1.0)]
