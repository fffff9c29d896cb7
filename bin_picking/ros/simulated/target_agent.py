"""The machine that takes placed parts away, and its sensor that says whether a target is free."""

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node
from std_msgs.msg import Bool

import bin_picking.msg as msg
from bin_picking.ros.runtime import qos
from bin_picking.ros.simulated.runner import Runner


class TargetAgent:
    """The sensor goes on reporting while the parameter `clear_targets` is off."""

    def __init__(self, node: Node, runner: Runner) -> None:
        self._node, self._cell = node, runner.cell
        described = ParameterDescriptor(description="Whether placed parts are taken away.")
        node.declare_parameter("clear_targets", True, described)
        topics = {target.free_topic for target in runner.cell.referee.targets}
        self._signals = {
            topic: node.create_publisher(Bool, topic, qos.RELIABLE) for topic in topics
        }
        self._filled, self._tray_is_new = 0, False
        if any(target.is_in_a_tray for target in runner.cell.referee.targets):
            node.create_subscription(msg.CellStatus, "cell/status", self._hear, qos.LATCHED)
        runner.reporters.append(self._tend)

    def _hear(self, status: msg.CellStatus) -> None:
        """Whoever says that there is a new tray has taken the old one away."""
        if status.tray_slots:
            self._tray_is_new |= status.tray_filled == 0 < self._filled
            self._filled = status.tray_filled

    def _tend(self) -> None:
        if self._tray_is_new:
            self._tray_is_new = False
            self._cell.referee.clear_targets(trays=True)
        self._cell.clears_targets = bool(self._node.get_parameter("clear_targets").value)
        self._cell.tend_targets(lambda topic, free: self._signals[topic].publish(Bool(data=free)))
