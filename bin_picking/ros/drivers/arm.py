"""An arm behind a joint trajectory controller and a joint state broadcaster."""

import math
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from action_msgs.msg import GoalStatus
from action_msgs.srv import CancelGoal
from builtin_interfaces.msg import Duration
from control_msgs.action import FollowJointTrajectory
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import JointState
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from bin_picking.errors import CellError
from bin_picking.geometry.poses import Array
from bin_picking.motion.arm.model import ArmModel
from bin_picking.motion.execution.drivers import Watch
from bin_picking.motion.planning.verification import AT_REST, gap
from bin_picking.motion.timing.trajectory import Trajectory
from bin_picking.outcomes import Code
from bin_picking.ros.runtime.calls import ActionCaller, ServiceCaller, wait_until
from bin_picking.settings.arm import ArmConfig

SILENCE = 10.0  # Seconds after which a topic that should stream counts as dead.
SETTLING = 1.0
GOAL_ALLOWANCE = 10.0
HALTING = 10.0  # For an arm to come to rest once its goals are cancelled.
REST_TIME = 0.2
_QUEUE = QoSProfile(depth=16, reliability=ReliabilityPolicy.BEST_EFFORT)


class _Unserved(ReentrantCallbackGroup):
    """Keeps a subscription out of the executor's sight."""

    def can_execute(self, entity: object) -> bool:
        return False


class Readings:
    """The named values that a topic streams. Several publishers may each give some of them.

    Messages are taken only when a value is asked for: a callback for each of a robot's 500 a
    second would cost most of a core. `read` finds the values in a message. Silence raises `code`.
    """

    def __init__(
        self,
        node: Node,
        kind: type,
        topic: str,
        read: Callable[[Any], Mapping[str, float]],
        code: str,
        stop: threading.Event,
    ) -> None:
        self._read, self._code, self._stop = read, code, stop
        self._subscription = node.create_subscription(
            kind, topic, lambda message: None, _QUEUE, callback_group=_Unserved()
        )

    def fresh(self, keys: Sequence[str], timeout: float = SILENCE) -> list[float]:
        """Values that arrive after this call, so that a dead driver's last word is never used."""
        self._take_all()
        values: dict[str, float] = {}

        def missing() -> list[str]:
            for message in self._take_all():
                values.update(self._read(message))
            return [key for key in keys if key not in values]

        if not wait_until(lambda: not missing(), timeout, self._stop) and (absent := missing()):
            topic = self._subscription.topic_name
            raise CellError(self._code, f"{topic} does not report {', '.join(absent)}.")
        return [values[key] for key in keys]

    def _take_all(self) -> list[Any]:
        with self._subscription.handle:
            take = partial(
                self._subscription.handle.take_message, self._subscription.msg_type, False
            )
            return [message for message, _ in islice(iter(take, None), _QUEUE.depth)]


def listen_to_joints(node: Node, topic: str, stop: threading.Event) -> Readings:
    def read(state: JointState) -> dict[str, float]:
        pairs = zip(state.name, state.position, strict=False)
        return {name: position for name, position in pairs if math.isfinite(position)}

    return Readings(node, JointState, topic, read, Code.NO_JOINT_STATES, stop)


class TrajectoryController:
    """An `ArmDriver`. Setting `stop` cancels the goal under way."""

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

    def follow(self, trajectory: Trajectory, watch: Watch | None = None) -> None:
        # The controller can wait for ever, and the robot's speed slider stretches its clock.
        timeout = trajectory.duration / self._config.lowest_speed_scaling + GOAL_ALLOWANCE
        goal = FollowJointTrajectory.Goal(trajectory=trajectory_to_msg(trajectory))
        self._in_charge = False
        with self._watching(watch):
            status, result = self.action.run(goal, timeout, self._stop)
        if status == GoalStatus.STATUS_CANCELED:  # Its error code is 0, as for a success.
            raise CellError(Code.CONTROLLER_CANCELLED, "Someone else cancelled the arm's move.")
        if status != GoalStatus.STATUS_SUCCEEDED or result.error_code:
            reason = result.error_string or f"error code {result.error_code}"
            raise CellError(Code.CONTROLLER_ABORTED, f"{self.action.name} gave up: {reason}")

        self._in_charge = True
        # With no goal tolerance set, a controller succeeds while the arm is still arriving.
        end = trajectory.positions[-1]
        wait_until(lambda: gap(self._model, self.positions(), end) < AT_REST, SETTLING, self._stop)

    @contextmanager
    def _watching(self, watch: Watch | None) -> Iterator[None]:
        if watch is None:
            yield
            return
        over = threading.Event()

        def poll() -> None:
            with suppress(CellError):  # The move's own thread meets the same stop or silence.
                while not (over.is_set() or watch(self.positions())):
                    pass

        thread = threading.Thread(target=poll, daemon=True)
        thread.start()
        try:
            yield
        finally:
            over.set()
            thread.join()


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
