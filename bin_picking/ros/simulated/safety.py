"""A UR's safety mode. A stop only pauses the trajectory, which goes on once it is unlocked."""

from std_srvs.srv import Trigger

from bin_picking.ros.runtime import qos
from bin_picking.ros.runtime.node import CellNode
from bin_picking.ros.simulated.runner import Runner

_NORMAL, _PROTECTIVE = 1, 3
_MODES = {"protective_stop": _PROTECTIVE, "emergency_stop": 7, "program_paused": _NORMAL}


class SafetyController:
    """Too much force stops the arm until it is unlocked; a fault does until it is ended."""

    def __init__(self, node: CellNode, runner: Runner) -> None:
        self._runner, self._arm, self._fault = runner, runner.world.arm, ""
        self._publisher, self._mode = None, 0
        try:
            from ur_dashboard_msgs.msg import SafetyMode
        except ImportError:
            node.get_logger().info("Without ur_dashboard_msgs, a stop shows only as a stall.")
        else:
            topic = f"{node.cell.arm.status_controller}/safety_mode"
            self._message = SafetyMode
            self._publisher = node.create_publisher(SafetyMode, topic, qos.LATCHED)
        node.create_service(Trigger, "dashboard_client/unlock_protective_stop", self._unlock)
        runner.reporters.append(self._report)

    def _unlock(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        response.success = self._fault not in _MODES
        if response.success:
            self._arm.is_paused = False
        return response

    def _report(self) -> None:
        before, self._fault = self._fault, self._runner.fault
        if self._fault in _MODES and not self._arm.is_paused:
            self._arm.pause()
        elif before in _MODES and self._fault not in _MODES:
            self._arm.is_paused = False
        mode = _MODES.get(self._fault, _PROTECTIVE if self._arm.is_paused else _NORMAL)
        if self._publisher and mode != self._mode:
            self._publisher.publish(self._message(mode=mode))
        self._mode = mode
