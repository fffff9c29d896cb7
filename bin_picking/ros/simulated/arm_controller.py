"""ros2_control's joint trajectory controller and state broadcaster, and the robot's TF."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from control_msgs.action import FollowJointTrajectory
from geometry_msgs.msg import WrenchStamped
from rclpy.action import ActionServer, CancelResponse, GoalResponse
from sensor_msgs.msg import JointState
from std_msgs.msg import String
from trajectory_msgs.msg import JointTrajectory

from bin_picking.geometry.poses import Array
from bin_picking.motion.timing.trajectory import Trajectory
from bin_picking.ros.convert.messages import make_header, time_from_msg
from bin_picking.ros.drivers.tf import TfPublisher
from bin_picking.ros.runtime import qos
from bin_picking.ros.runtime.node import CellNode
from bin_picking.ros.simulated.runner import GoalSlot, Runner
from bin_picking.sim.hands.fingers import Fingers
from bin_picking.sim.physics import TIME_STEP

_LONGEST = 3600.0  # Seconds. The simulator's own limit, since it samples a whole goal at once.
_TF_INTERVAL = 0.035
_BUMP = 120.0  # Newtons.


def fault_in(goal: JointTrajectory, joints: Sequence[str], now: float) -> str | None:
    """Why the controller, with its default parameters, would reject this trajectory."""
    if sorted(goal.joint_names) != sorted(joints):
        return f"it must name exactly the joints {', '.join(joints)}"
    if not goal.points:
        return "it has no points"
    for number, point in enumerate(goal.points):
        optional = {len(point.velocities), len(point.accelerations)}
        if len(point.positions) != len(joints) or not optional <= {0, len(joints)}:
            return f"point {number} does not have one value for each joint"
        if point.effort:
            return f"point {number} has efforts, but the joints take positions"
        if not np.isfinite([*point.positions, *point.velocities]).all():
            return f"point {number} is not finite"
    times = [time_from_msg(point.time_from_start) for point in goal.points]
    if (np.diff(times) <= 0).any():
        return "its times do not strictly increase"
    if any(abs(speed) > np.finfo(np.float32).eps for speed in goal.points[-1].velocities):
        return "it does not end at rest"
    stamp = time_from_msg(goal.header.stamp)
    if stamp and stamp + times[-1] < now:
        return "it is stamped, and ends in the past"
    if (stamp or now) + times[-1] - now > _LONGEST:
        return f"it ends more than {_LONGEST:g} s from now"
    return None


def from_here(
    goal: JointTrajectory, here: Array, now: float, speeds: Array | float = 0.0
) -> Trajectory:
    """The motion from now on. `here` and `speeds` are in the order of the goal's joints."""
    stamp = time_from_msg(goal.header.stamp)
    times = np.array([time_from_msg(point.time_from_start) for point in goal.points])
    times += stamp - now if stamp else 0.0
    ahead = times > 0
    ahead[-1] = True
    points = [point for point, keep in zip(goal.points, ahead, strict=True) if keep]
    times = np.append(0.0, np.maximum(times[ahead], 1e-6))
    positions = np.vstack([here, *(point.positions for point in points)])
    if all(point.velocities for point in points):
        velocities = np.vstack(
            [np.zeros_like(here) + speeds, *(point.velocities for point in points)]
        )
    else:  # Without velocities, the controller joins the points with straight lines.
        dense = np.linspace(0, times[-1], int(times[-1] / TIME_STEP) + 2)
        positions = np.column_stack([np.interp(dense, times, joint) for joint in positions.T])
        times, velocities = dense, np.gradient(positions, dense, axis=0)
    return Trajectory(tuple(goal.joint_names), times, positions, velocities)


class TrajectoryServer:
    def __init__(self, node: CellNode, runner: Runner) -> None:
        self._node, self._runner, self._arm = node, runner, runner.world.arm
        self._slot = GoalSlot(runner, self._arm.halt)
        ActionServer(
            node,
            FollowJointTrajectory,
            node.cell.arm.trajectory_action,
            self._execute,
            goal_callback=self._consider,
            cancel_callback=lambda _: CancelResponse.ACCEPT,
            result_timeout=30,
        )

    def _consider(self, goal: FollowJointTrajectory.Goal) -> GoalResponse:
        fault = fault_in(goal.trajectory, self._arm.joint_names, self._node.now())
        if self._runner.fault == "controller_rejects":
            fault = "the controller is not active"
        if fault:
            self._node.get_logger().error(f"Rejected a trajectory: {fault}.")
            return GoalResponse.REJECT
        return GoalResponse.ACCEPT

    def _execute(self, goal: Any) -> FollowJointTrajectory.Result:
        world, arm, wanted = self._runner.world, self._arm, goal.request.trajectory
        hangs, aborts = (self._runner.fault == f"controller_{how}" for how in ("hangs", "aborts"))
        halfway = world.time + time_from_msg(wanted.points[-1].time_from_start) / 2

        def start() -> None:
            order = [arm.joint_names.index(name) for name in wanted.joint_names]
            if not hangs:
                here, speeds = arm.positions[order], arm.velocities[order]
                arm.start(from_here(wanted, here, self._node.now(), speeds))

        allowed = {
            one.name: one.position for one in goal.request.path_tolerance if one.position > 0
        }
        tolerances = [allowed.get(name, np.inf) for name in arm.joint_names]
        has_strayed = False

        def done() -> bool:
            nonlocal has_strayed
            has_strayed |= (aborts and world.time > halfway) or any(arm.errors > tolerances)
            if has_strayed:
                arm.halt()
                return True
            return not (hangs or arm.busy)

        result = FollowJointTrajectory.Result()
        ending = self._slot.pursue(goal, start, done)
        if ending == "done" and has_strayed:
            result.error_code = result.PATH_TOLERANCE_VIOLATED
            result.error_string = "A joint has left its path."
            goal.abort()
        elif ending == "done":
            goal.succeed()
        elif ending == "cancelled":
            goal.canceled()  # The error code stays 0, as the real controller leaves it.
        else:
            result.error_code, result.error_string = result.INVALID_GOAL, "Another goal came."
            goal.abort()
        return result


class StateBroadcaster:
    """Publishes the joints, the fingers' among them, and all that robot_state_publisher would."""

    def __init__(self, node: CellNode, runner: Runner) -> None:
        self._node, self._world, self._runner = node, runner.world, runner
        model, topic = runner.world.arm_model, node.cell.arm.joint_states_topic
        self._joints = node.create_publisher(JointState, topic, qos.RELIABLE)
        finger_topic = node.cell.hand.fingers.joint_states_topic or topic
        apart = node.resolve_topic_name(finger_topic) != node.resolve_topic_name(topic)
        self._fingers = apart and node.create_publisher(JointState, finger_topic, qos.RELIABLE)
        self._wrench = node.create_publisher(WrenchStamped, node.cell.arm.wrench_topic, 10)
        description = node.create_publisher(String, "robot_description", qos.LATCHED)
        description.publish(String(data=model.urdf))
        self._tf, self._tf_sent = TfPublisher(node), 0.0
        self._tf.send_static(
            (joint.parent, joint.child, joint.origin)
            for joint in model.tree
            if joint.name not in model.joint_names
        )
        runner.reporters.append(self._report)

    def _report(self) -> None:
        now, arm = self._node.now(), self._world.arm
        hand = next((one for one in self._world.hands.values() if isinstance(one, Fingers)), None)
        header, positions = make_header(now, ""), arm.positions.tolist()
        state = JointState(header=header, name=list(arm.joint_names), position=positions)
        state.velocity = arm.velocities.tolist()
        if isinstance(hand, Fingers):
            config = self._node.cell.hand.fingers
            fingers = JointState(header=header) if self._fingers else state
            position = config.position_at(hand.opening)
            fingers.name.append(config.joint)
            fingers.position.append(position)
            ahead = config.position_at(hand.opening + hand.speed * TIME_STEP)
            fingers.velocity.append((ahead - position) / TIME_STEP)
            if self._fingers:
                self._fingers.publish(fingers)
        if self._runner.fault != "joints_silent":
            self._joints.publish(state)
        if self._runner.fault != "wrench_silent":
            wrench = WrenchStamped(header=make_header(now, self._world.arm_model.flange_frame))
            force = wrench.wrench.force
            force.x, force.y, force.z = np.asarray(self._runner.cell.arm.force()).tolist()
            force.x += _BUMP * (self._runner.fault == "bump" and arm.busy)
            self._wrench.publish(wrench)
        if abs(now - self._tf_sent) > _TF_INTERVAL and self._runner.fault != "tf_missing":
            joints = zip(self._world.arm_model.joints, positions, strict=True)
            self._tf.send([(j.parent, j.child, j.parent_T_child(q)) for j, q in joints], now)
            self._tf_sent = now
