"""sim_cell as a stranger's node meets it: by the drivers' interfaces alone."""

import json
import time
from contextlib import contextmanager

import numpy as np
import pytest
from action_msgs.msg import GoalStatus
from builtin_interfaces.msg import Duration, Time
from control_msgs.action import FollowJointTrajectory, GripperCommand, ParallelGripperCommand
from PIL import Image
from sensor_msgs.msg import JointState
from std_msgs.msg import Header
from std_srvs.srv import Trigger
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from bin_picking.errors import CellError
from bin_picking.geometry.scan import Scan
from bin_picking.ros.client import CellClient
from bin_picking.ros.convert.depth import read_frame
from bin_picking.ros.convert.messages import camera_to_msg, image_from_msg
from bin_picking.ros.runtime import qos
from bin_picking.ros.runtime.calls import ActionCaller, ServiceCaller, wait_for, wait_until
from bin_picking.ros.runtime.graph import CELL_NODES
from bin_picking.ros.runtime.processes import NodeProcesses
from bin_picking.ros.runtime.session import background_node
from bin_picking.ros.simulated.arm_controller import fault_in, from_here
from bin_picking.ros.simulated.camera import cloud_message, depth_message
from bin_picking.settings.camera import CameraConfig
from bin_picking.sim.sensors.depth import DepthSensor

JOINTS = ["shoulder_joint", "elbow_joint", "lift_joint", "yaw_joint"]
HOME = [1.7973, -1.6759, -0.1, -0.1214]
PATIENCE = 300.0


def point(seconds, positions=HOME, **more):
    return JointTrajectoryPoint(positions=positions, time_from_start=Duration(sec=seconds), **more)


def trajectory(*points, joints=JOINTS, stamp=0):
    return JointTrajectory(header=Header(stamp=Time(sec=stamp)), joint_names=joints, points=points)


@pytest.mark.parametrize(
    "goal, fault",
    [
        (trajectory(point(1, HOME[:3]), joints=JOINTS[:3]), "exactly the joints"),
        (trajectory(point(1), joints=[*JOINTS[:3], "other"]), "exactly the joints"),
        (trajectory(), "no points"),
        (trajectory(point(1, HOME[:3])), "each joint"),
        (trajectory(point(1, velocities=[0.0])), "each joint"),
        (trajectory(point(1, effort=[0.0] * 4)), "efforts"),
        (trajectory(point(1, [np.nan] * 4)), "not finite"),
        (trajectory(point(1), point(1)), "strictly increase"),
        (trajectory(point(1, velocities=[0.0, 0.0, 2e-7, 0.0])), "at rest"),
        (trajectory(point(1), stamp=98), "in the past"),
        (trajectory(point(10**8)), "more than"),
    ],
)
def test_the_controllers_rules_reject(goal, fault):
    assert fault in fault_in(goal, JOINTS, now=100.0)


def test_a_goal_may_order_its_joints_freely_and_have_begun():
    goal = trajectory(point(0), point(4, [1.0] * 4), joints=JOINTS[::-1], stamp=98)
    assert fault_in(goal, JOINTS, now=100.0) is None
    motion = from_here(goal, np.zeros(4), now=100.0)
    assert motion.duration == 2.0
    assert np.allclose(motion.spline()(0.5), 0.25)


@pytest.mark.parametrize(
    "preset, encoding, half_metre, none",
    [
        ("realsense", "16UC1", 500, 0),
        ("zivid", "32FC1", 0.5, np.nan),
        ("photoneo", "32FC1", 500, 0),
    ],
)
def test_each_preset_has_its_drivers_units_and_holes(preset, encoding, half_metre, none):
    config = CameraConfig(preset=preset)
    camera = DepthSensor().chosen_for(np.empty((0, 3)), 0.9, config.distorted).camera
    assert any(camera.distortion) == (preset != "realsense")
    depth = np.full((480, 640), 0.5, np.float32)
    depth[0, 0] = np.nan
    image = depth_message(Scan(depth, camera), config, Header())
    assert image.encoding == encoding
    assert np.allclose(image_from_msg(image)[0, :2], (none, half_metre), equal_nan=True)
    cloud = cloud_message(Scan(depth, camera), config, Header())
    read, _ = read_frame(cloud, camera_to_msg(camera), config)
    assert np.allclose(read, depth, equal_nan=True)


@contextmanager
def simulator(folder, cell, others=(), **parameters):
    with NodeProcesses(folder) as nodes, background_node() as node:
        nodes.start("sim_cell", {"cell": cell, **parameters})
        for name in others:
            nodes.start(name, {"cell": cell})
        score = ServiceCaller(node, Trigger, "sim_cell/score", "simulator")
        assert wait_until(lambda: nodes.check() or score.is_ready(), PATIENCE)
        yield node, lambda: json.loads(score.call(Trigger.Request(), PATIENCE).message)
        nodes.check()
        assert nodes.stop(["sim_cell"]) == {"sim_cell": 0}
        assert "Traceback" not in nodes.log("sim_cell")


def test_a_trajectory_is_rejected_replaced_cancelled_or_finished(tmp_path, write_cell):
    with simulator(tmp_path, write_cell(), count=0) as (node, _):
        states = []
        node.create_subscription(JointState, "joint_states", states.append, qos.RELIABLE)
        action = "joint_trajectory_controller/follow_joint_trajectory"
        arm = ActionCaller(node, FollowJointTrajectory, action, "controller")

        def turn(yaw, seconds):
            return FollowJointTrajectory.Goal(
                trajectory=trajectory(point(seconds, [*HOME[:3], yaw]))
            )

        def yaw():
            count = len(states)
            assert wait_until(lambda: len(states) > count + 5, PATIENCE)
            return states[-1].position[3]

        def ending(goal):
            assert wait_for(goal.ended, PATIENCE)
            return goal.ended.result().status, goal.ended.result().result.error_code

        with pytest.raises(CellError, match="rejected"):
            arm.run(
                FollowJointTrajectory.Goal(trajectory=trajectory()), PATIENCE, patience=PATIENCE
            )
        first = arm.send(turn(6.0, 200))
        assert wait_until(lambda: yaw() > HOME[3] + 0.005, PATIENCE)
        second = arm.send(turn(-6.0, 200))
        assert ending(first) == (GoalStatus.STATUS_ABORTED, -1)
        second.cancel()
        assert ending(second) == (GoalStatus.STATUS_CANCELED, 0)
        assert yaw() == pytest.approx(yaw(), abs=1e-4)
        assert ending(arm.send(turn(0.4, 1))) == (GoalStatus.STATUS_SUCCEEDED, 0)
        assert yaw() == pytest.approx(0.4, abs=1e-4)


@pytest.mark.parametrize("kind", [GripperCommand, ParallelGripperCommand])
def test_a_stall_aborts_a_gripper_goal_and_arrival_succeeds(tmp_path, write_cell, kind):
    parallel = kind is ParallelGripperCommand
    fingers = {"interface": "parallel_gripper_command" if parallel else "gripper_command"}
    # At home, the fingers straddle this post.
    post = {"pose": {"xyz": [0.2, 0.35, 0.11]}, "size": [0.02, 0.02, 0.22]}
    cell = write_cell(hand={"fingers": fingers}, fixtures={"post": post})
    with simulator(tmp_path, cell, count=0, real_time_factor=4) as (node, score):
        hand = ActionCaller(node, kind, "gripper_controller/gripper_cmd", "gripper")

        def command(position):
            goal = kind.Goal()
            goal.command.position = [position] if parallel else position
            status, result = hand.run(goal, PATIENCE, patience=PATIENCE)
            reached = result.state.position[0] if parallel else result.position
            return status, result.stalled, result.reached_goal, round(reached, 3)

        assert command(0.0) == (GoalStatus.STATUS_ABORTED, True, False, 0.01)
        assert command(0.02) == (GoalStatus.STATUS_SUCCEEDED, False, True, 0.02)
        assert score()["collisions"] == 1


@pytest.mark.parametrize(
    "shipped, camera",
    [
        ("scara-wrist", {"preset": "realsense"}),
        ("scara", {"preset": "zivid", "source": "cloud"}),
        ("six-axis", {"preset": "photoneo"}),
    ],
    ids=["realsense", "zivid", "photoneo"],
)
def test_the_cell_picks_from_a_moved_bin_with_each_camera(tmp_path, write_cell, shipped, camera):
    cell = write_cell(shipped, camera=camera, arm={"planner": "embedded"})
    pile = {"part": "block", "count": 2, "bin_offset": [0.02, -0.01, 0.1], "real_time_factor": 8}
    with simulator(tmp_path, cell, CELL_NODES, **pile) as (node, score):
        client = CellClient(node)
        client.wait_until_ready(PATIENCE)
        assert client.empty_bin().reason.code == "empty"
        result = score()
        assert (result["successes"], result["remaining"], result["collisions"]) == (2, 0, 0)


def test_the_animation_shows_the_motion_and_none_of_the_waiting(tmp_path, write_cell):
    gif = tmp_path / "run.gif"
    with simulator(tmp_path, write_cell(), count=1, animation=gif, real_time_factor=8) as (node, _):
        action = "joint_trajectory_controller/follow_joint_trajectory"
        goal = FollowJointTrajectory.Goal(trajectory=trajectory(point(1, [1.0, *HOME[1:]])))
        ActionCaller(node, FollowJointTrajectory, action, "arm").run(
            goal, PATIENCE, patience=PATIENCE
        )
        time.sleep(1.0)
        save = ServiceCaller(node, Trigger, "sim_cell/save_animation", "simulator")
        assert save.call(Trigger.Request(), PATIENCE).success
    with Image.open(gif) as film:
        first = np.array(film.convert("RGB"))
        film.seek(film.n_frames - 1)
        assert 10 < film.n_frames < 30
        assert (first != np.array(film.convert("RGB"))).any(axis=2).mean() > 0.02
