"""`cell` and `checkout` share one arm, so each watches the other's status."""

from collections.abc import Callable

from rclpy.node import Node

import bin_picking.msg as msg
from bin_picking.errors import CellError
from bin_picking.outcomes import Code
from bin_picking.ros.runtime import qos


class OtherTask:
    """The node `name`, which need not be up. `on_busy` hears each status that is not idle."""

    def __init__(self, node: Node, name: str, on_busy: Callable[[], None] = lambda: None) -> None:
        self._node, self._name, self._on_busy = node, name, on_busy
        self._topic = f"{name}/status"
        self._state = ""
        node.create_subscription(msg.CellStatus, self._topic, self._hear, qos.LATCHED)

    def require_idle(self) -> None:
        """A node that is up, and has not been heard yet, may be busy too."""
        if self._state != msg.CellStatus.IDLE and self._node.count_publishers(self._topic):
            raise CellError(Code.BUSY, f"The node {self._name} has the arm; stop it or let it end.")

    def _hear(self, status: msg.CellStatus) -> None:
        self._state = status.state
        if status.state != msg.CellStatus.IDLE:
            self._on_busy()
