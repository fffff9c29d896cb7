"""What a UR says of its own state. Plain ros2_control has no such interface."""

from contextlib import suppress
from functools import partial
from typing import Any

from rclpy.node import Node
from std_msgs.msg import Bool

from bin_picking.errors import CellError
from bin_picking.outcomes import Code
from bin_picking.ros.runtime import qos

_RUNNING = 7
_MAY_MOVE = (1, 2)  # The normal and the reduced safety mode.
_RESTART = "Then stop and play its program, and start the cell."
_STOPS = {
    (3,): (Code.PROTECTIVE_STOP, "is in a protective stop. Clear what it hit, and unlock it."),
    (5, 12, 13): (Code.PROTECTIVE_STOP, "is held by a safeguard. Close it, and reset it."),
    (6, 7): (Code.EMERGENCY_STOP, "is in an emergency stop. Release that, and the brakes."),
}


class UrStatus:
    """It finds no fault in an arm that it never hears from. Each topic is sent on a change only."""

    def __init__(self, node: Node, controller: str) -> None:
        self._said: dict[str, Any] = {}
        topics = {"robot_program_running": Bool}
        with suppress(ImportError):  # Without these types, there is no UR driver here either.
            from ur_dashboard_msgs.msg import RobotMode, SafetyMode

            topics |= {"robot_mode": RobotMode, "safety_mode": SafetyMode}
        for name, kind in topics.items():
            keep = partial(self._hear, name)
            node.create_subscription(kind, f"{controller}/{name}", keep, qos.LATCHED)

    def _hear(self, name: str, message: Any) -> None:
        self._said[name] = message

    def require_ready(self) -> None:
        safety, robot, program = map(
            self._said.get, ("safety_mode", "robot_mode", "robot_program_running")
        )
        if safety and safety.mode not in _MAY_MOVE:
            other = Code.ROBOT_NOT_READY, f"is in safety mode {safety.mode}. See its pendant."
            code, words = next((it for modes, it in _STOPS.items() if safety.mode in modes), other)
            raise CellError(code, f"The robot {words} {_RESTART}")
        if robot and robot.mode != _RUNNING:
            advice = f"Switch the robot on, and release its brakes. {_RESTART}"
            raise CellError(Code.ROBOT_NOT_READY, advice)
        if program and not program.data:
            advice = "The robot's External Control is not running. Play it, and start the cell."
            raise CellError(Code.ROBOT_NOT_READY, advice)
