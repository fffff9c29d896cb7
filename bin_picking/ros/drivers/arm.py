"""An arm behind a joint trajectory controller and a joint state broadcaster."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from action_msgs.msg import GoalStatus
from action_msgs.srv import CancelGoal
from builtin_interfaces.msg import Duration
from control_msgs.action import FollowJointTrajectory
from control_msgs.msg import JointTolerance
from rclpy.node import Node
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from bin_picking.errors import CellError
from bin_picking.geometry.poses import Array
from bin_picking.motion.arm.model import ArmModel
from bin_picking.motion.execution.drivers import Watch
from bin_picking.motion.planning.verification import AT_REST, gap
from bin_picking.motion.timing.trajectory import Trajectory
from bin_picking.outcomes import Code
from bin_picking.ros.drivers.readings import listen_to_joints
from bin_picking.ros.drivers.ur_status import UrStatus
from bin_picking.ros.drivers.wrench import WristSensor
from bin_picking.ros.runtime.calls import ActionCaller, ServiceCaller, raise_if_set, wait_until
from bin_picking.settings.arm import ArmConfig

SETTLING = 1.0
GOAL_ALLOWANCE = 10.0
HALTING = 10.0  # For an arm to come to rest once its goals are cancelled.
REST_TIME = 0.2
STALL_TIME, STALL_READINGS = 2.0, 25  # An arm that is still for both is not merely slow to start.
_STIR = 2e-4  # More than an encoder's noise, in radians or metres.
_PATH_TOLERANCE = 0.01  # Of a joint at rest, likewise.
_TRANSIT = 0.02  # From a joint's reading until our answer acts, in seconds.
_SHORTEST_BRAKING = 0.04  # Seconds. So slow an arm may as well halt at once.


class TrajectoryController:
    """An `ArmDriver`. Setting `stop` brakes the move under way along its path.

    After any other fault the goal is cancelled, so that unlocking the robot never resumes it.
    """

    def __init__(
        self, node: Node, config: ArmConfig, model: ArmModel, stop: threading.Event
    ) -> None:
        self._config, self._model, self._stop = config, model, stop
        self.joints = listen_to_joints(node, config.joint_states_topic, stop)
        self.action = ActionCaller(
            node, FollowJointTrajectory, config.trajectory_action, "controller"
        )
        cancel = f"{config.trajectory_action}/_action/cancel_goal"
        self._cancel = ServiceCaller(node, CancelGoal, cancel, "controller")
        self._sensor, self._status = (
            WristSensor(node, config, stop),
            UrStatus(node, config.status_controller),
        )
        self._node = node
        self._in_charge = False  # Whether the controller's last goal was ours, and ended well.

    def cancel_strays(self) -> None:
        """A controller goes on with the goal of an executor that has died. Cancel any such."""
        if not self._in_charge:
            self._cancel.call(CancelGoal.Request(), HALTING)  # With no id or time, it means all.

    def take_over(self) -> None:
        """Return once the arm is at rest, with no goal left from before a start or a fault."""
        if self._in_charge:
            return
        self._cancel.wait_ready(HALTING, self._stop)
        self.cancel_strays()

        def is_at_rest() -> bool:
            before = self.positions()
            wait_until(lambda: False, REST_TIME, self._stop)
            return gap(self._model, before, self.positions()) < AT_REST / 2

        if not wait_until(is_at_rest, HALTING, self._stop):
            raise CellError(Code.ARM_MOVING, "The arm keeps moving; something else commands it.")
        self._in_charge = True

    def positions(self) -> Array:
        return np.array(self.joints.fresh(self._model.joint_names))

    def force(self) -> Array | None:
        return self._sensor.force()

    def wait(self, seconds: float) -> None:
        if self._stop.wait(seconds):
            raise_if_set(self._stop)

    def is_simulated(self) -> bool:
        """Whether our own simulator, and nothing else, serves the controller's action."""

        def servers() -> list[str]:
            found = self._node.get_publishers_info_by_topic(f"{self.action.name}/_action/status")
            return [one.node_name for one in found]

        # DDS tells of a publisher before it tells whose that is.
        wait_until(
            lambda: servers() and "_NODE_NAME_UNKNOWN_" not in servers(), HALTING, self._stop
        )
        return bool(names := set(servers())) and names <= {"sim_cell", "sim_checkout"}

    def follow(self, trajectory: Trajectory, watch: Watch | None = None) -> None:
        # The controller can wait for ever, and the robot's speed slider stretches its clock.
        timeout = trajectory.duration / self._config.lowest_speed_scaling + GOAL_ALLOWANCE
        self._status.require_ready()
        self._in_charge = False
        try:
            monitor = self._monitor(trajectory, watch)
            self._judge(*self.action.run(self._goal(trajectory), timeout, monitor))
        except CellError as error:
            self._status.require_ready()  # The robot's own word is the better cause.
            if error.code == "controller_rejected":
                advice = "Is the controller active? See `ros2 control list_controllers`."
                raise CellError(error.code, f"{error} {advice}") from None
            raise
        self._in_charge = True
        # With no goal tolerance set, a controller succeeds while the arm is still arriving.
        end = trajectory.positions[-1]
        wait_until(lambda: gap(self._model, self.positions(), end) < AT_REST, SETTLING, self._stop)

    def _goal(self, trajectory: Trajectory) -> FollowJointTrajectory.Goal:
        lags = self._config.tracking_lag * abs(trajectory.velocities).max(axis=0)
        tolerances = [
            JointTolerance(name=name, position=_PATH_TOLERANCE + lag)
            for name, lag in zip(trajectory.joint_names, lags.tolist(), strict=True)
        ]
        message = trajectory_to_msg(trajectory)
        return FollowJointTrajectory.Goal(trajectory=message, path_tolerance=tolerances)

    def _judge(self, status: int, result: FollowJointTrajectory.Result) -> None:
        if status == GoalStatus.STATUS_CANCELED:  # Its error code is 0, as for a success.
            raise CellError(Code.CONTROLLER_CANCELLED, "Someone else cancelled the arm's move.")
        if result.error_code == result.PATH_TOLERANCE_VIOLATED and self.force() is None:
            raise CellError(Code.CONTACT, "The arm fell behind its path, as if it met something.")
        if status != GoalStatus.STATUS_SUCCEEDED or result.error_code:
            reason = result.error_string or f"error code {result.error_code}"
            raise CellError(Code.CONTROLLER_ABORTED, f"{self.action.name} gave up: {reason}")

    def _monitor(self, move: Trajectory, watch: Watch | None) -> Callable[[], None]:
        """A check for every poll of the move."""
        patience = STALL_TIME + np.diff(move.times).max() / self._config.lowest_speed_scaling
        joints = anchor = move.positions[0]
        since, readings = time.monotonic(), 0

        def check() -> None:
            nonlocal joints, anchor, since, readings
            news = self.joints.news()
            joints = np.array([*map(news.get, move.joint_names, joints)], float)
            if self._stop.is_set():
                self._brake(move, joints)
                raise_if_set(self._stop)
            self._status.require_ready()
            if watch:
                watch(joints)
            readings += move.joint_names[0] in news
            if abs(joints - anchor).max() > _STIR:
                anchor, since, readings = joints, time.monotonic(), 0
            elif readings > STALL_READINGS and time.monotonic() > since + patience:
                raise CellError(
                    Code.ARM_STALLED,
                    "The arm does not move, so its goal was cancelled. Look for a stop, a paused "
                    "program, a speed slider at zero or a lost link; then start the cell.",
                )

        return check

    def _brake(self, move: Trajectory, joints: Array) -> None:
        """A cancel would halt the arm within one cycle, or let each joint brake by itself."""
        at = min(move.time_at(joints) + _TRANSIT, move.duration)
        seconds = 1.5 * (abs(move.spline()(at, 1)) / self._model.max_acceleration).max()
        if seconds > _SHORTEST_BRAKING and abs(joints - move.positions[0]).max() > _STIR:
            goal = self._goal(move.braked(at, seconds))
            # The controller's own curve to the first point takes up the error in `at`.
            goal.trajectory.points = goal.trajectory.points[len(goal.trajectory.points) // 2 :]
            with suppress(CellError):  # Then the cancel that follows halts the arm.
                timeout = seconds / self._config.lowest_speed_scaling + SETTLING
                self.action.run(goal, timeout, self._status.require_ready, patience=0.2)


def trajectory_to_msg(trajectory: Trajectory) -> JointTrajectory:
    """The stamp stays zero, which means "now" whatever the controller's clock says."""
    message = JointTrajectory(joint_names=list(trajectory.joint_names))
    for seconds, positions, velocities in zip(
        trajectory.times, trajectory.positions.tolist(), trajectory.velocities.tolist(), strict=True
    ):
        sec, nanosec = divmod(round(float(seconds) * 1e9), 10**9)
        since_start = Duration(sec=sec, nanosec=nanosec)
        message.points.append(
            JointTrajectoryPoint(
                positions=positions, velocities=velocities, time_from_start=since_start
            )
        )
    return message
