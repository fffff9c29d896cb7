"""The machine that takes placed parts away, and its sensor that says whether a target is free."""

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node
from std_msgs.msg import Bool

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
        runner.reporters.append(self._tend)

    def _tend(self) -> None:
        self._cell.clears_targets = bool(self._node.get_parameter("clear_targets").value)
        self._cell.tend_targets(lambda topic, free: self._signals[topic].publish(Bool(data=free)))
